import { parseServiceName } from "../../runtime/text/service_name.ts";
import { grantTo, targetOf, targetsFor } from "../../src/access/manage.ts";
import { hasLimits, RANGED_SERVICES } from "../../src/access/stored_grants.ts";
import { ALL_SERVICES, type GrantTerms } from "../../src/access/trust.ts";
import {
  hashnameToChange,
  knows,
  liveGrantsOf,
  openAccess,
  printAccess,
  requireApplied,
  unstoredGrantsOf,
} from "../access/home_access.ts";
import { type Context, defineCommand, expectArguments } from "../command.ts";
import { GRANT_OPTIONS, termsOf } from "../invite_terms.ts";

export default defineCommand({
  usage: ["grant PEER NAME... [--for TIME] [--label TEXT]"],
  description:
    "Lets a known peer reach these services too, with no new invite. For a name that it has already, these\n" +
    "terms replace the earlier ones. `exit` and `reverse` are given for the range that was last shared.\n" +
    "PEER is a saved name, a hashname, or the start of one as `hashmesh peers` shows it.",
  examples: ["hashmesh grant laptop web", "hashmesh grant k3xq7m2a ssh --for 2h"],
  options: GRANT_OPTIONS,

  prepare(args, values) {
    expectArguments(args, ["PEER", "NAME..."]);

    const services = [...new Set(args.slice(1).map(parseServiceName))];
    const { forMs, label } = termsOf(services, values);

    return { run: (context) => grant(args[0], { services, forMs, label }, context) };
  },
});

async function grant(argument: string, asked: GrantTerms, context: Context): Promise<void> {
  const { output } = context;
  const access = await openAccess(context);
  const { admission, reports, home } = access;
  const hashname = await hashnameToChange(argument, access, context);

  const state = admission.store.read();
  const terms = { ...asked, targets: targetsFor(asked.services, state) };
  const unshared = asked.services.filter((name) => targetOf(state, name) === undefined);
  const rangeless = unshared.find((name) => RANGED_SERVICES.includes(name));

  if (rangeless) {
    const option = rangeless === "exit" ? "--exit" : "--allow-reverse";
    throw new Error(`Cannot grant "${rangeless}": it has no range yet. Start \`hashmesh share ${option}\` first.`);
  }

  const isNew = admission.recordOf(hashname) === undefined && !reports.some((report) => knows(report, hashname));
  const before = liveGrantsOf(hashname, admission).flatMap(({ services }) => services);
  const isNarrower = hasLimits(terms) && terms.services.some((name) => before.includes(name));

  admission.store.update((state) => grantTo(state, hashname, { terms, now: Date.now() }));

  const applied = await requireApplied(access, isNarrower ? [hashname] : []);
  const other = unstoredGrantsOf(hashname, applied)
    .find((grant) => terms.services.some((name) => admission.opens([grant], name)));

  printAccess(hashname, applied, context);

  if (other && hasLimits(terms)) output.note(`It also gets in by "${other.source}", which these terms do not limit.`);
  if (!applied.knowsAll && hasLimits(terms)) {
    output.note("A command of version 0.1 is running, which refuses a grant with a time or a range. Restart it.");
  }

  if (isNew) output.note(`${hashname} has never linked here. Is it mistyped, or is ${home.path} the wrong home?`);
  if (before.includes(ALL_SERVICES)) {
    output.note("It also has a grant of every service, which these terms do not limit.");
  }

  for (const name of unshared.filter((name) => !reports.some(({ services }) => services.includes(name)))) {
    output.note(`Nothing is shared as "${name}" yet. The grant holds for whatever gets that name.`);
  }
}
