/** `revoke PEER NAME...` takes some services away, and leaves the peer the rest. */

import { idOf } from "../../src/access/invites.ts";
import { takeFrom } from "../../src/access/manage.ts";
import { RANGED_SERVICES } from "../../src/access/stored_grants.ts";
import { ALL_SERVICES } from "../../src/access/trust.ts";
import type { Context } from "../command.ts";
import {
  hashnameToChange,
  liveGrantsOf,
  openAccess,
  printAccess,
  requireApplied,
  unstoredGrantsOf,
} from "./home_access.ts";

export async function revokeNames(argument: string, names: string[], context: Context): Promise<void> {
  const access = await openAccess(context);
  const { admission, reports } = access;
  const hashname = await hashnameToChange(argument, access, context);

  const stored = liveGrantsOf(hashname, admission);
  const unstored = unstoredGrantsOf(hashname, access);
  const held = [...new Set([...stored, ...unstored].flatMap(({ services }) => services))];

  // A mistyped name must not pass for a revocation, even of a peer that has everything.
  const shared = [...Object.keys(admission.store.read().targets ?? {}), ...reports.flatMap(({ services }) => services)];
  const lacking = names.find((name) => !held.includes(name) && !(held.includes(ALL_SERVICES) && shared.includes(name)));

  if (lacking !== undefined) {
    const has = held.includes(ALL_SERVICES)
      ? `all that is shared: ${[...new Set(shared)].join(", ")}`
      : held.join(", ");
    throw new Error(`${hashname} has no grant of "${lacking}", so nothing was revoked. It has ${has || "none"}.`);
  }

  // A grant by name that has no range would reach any, so these have to be granted again.
  const others = shared.filter((name) => !RANGED_SERVICES.includes(name));

  admission.store.update(({ peers }) => peers[hashname] && takeFrom(peers[hashname], names, others));

  // A command that was slow to give its first report may hold a grant too.
  const applied = await requireApplied(access, [hashname]);
  printAccess(hashname, applied, context);

  if (stored.some(({ services }) => services.includes(ALL_SERVICES))) {
    context.output.note("It had every service, and now has only these. `hashmesh grant` gives it others.");
  }

  if (!applied.knowsAll) {
    context.output.note("A command of version 0.1 is running. If it has --allow for the peer, that still holds.");
  }

  for (const invite of admission.store.read().invites) {
    const isWayBack = admission.isOpen(invite) && invite.redeemedBy.includes(hashname) &&
      names.some((name) => admission.covers(invite, name));

    if (isWayBack) {
      const remedy = `hashmesh invites close ${idOf(invite)}`;
      context.output.note(`The invite that it used is still open, also to it under new keys. To end that: ${remedy}`);
    }
  }

  const remaining = unstoredGrantsOf(hashname, applied).find((grant) =>
    names.some((name) => admission.opens([grant], name))
  );

  if (remaining) {
    throw new Error(
      `The peer still gets in by "${remaining.source}", which a running command holds and which cannot be narrowed ` +
        "from here. Change that command, or revoke the peer altogether and grant it what it may keep.",
    );
  }
}
