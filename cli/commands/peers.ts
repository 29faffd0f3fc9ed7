import { homeHashnameOf, readPeer } from "../../runtime/endpoint/peer.ts";
import { storeLastSeen } from "../../runtime/home/last_seen.ts";
import { quote } from "../../runtime/text/quote.ts";
import { forget, isKnown } from "../../src/access/manage.ts";
import { hashnameOf } from "../../src/wire/hashname.ts";
import { encodeLinkJson } from "../../src/wire/link_json.ts";
import {
  hashnameToChange,
  knows,
  openAccess,
  readKnownPeer,
  requireApplied,
  unstoredGrantsOf,
} from "../access/home_access.ts";
import { listPeers } from "../access/peer_list.ts";
import { type Context, defineCommand, expectArguments } from "../command.ts";
import { parsePeerName } from "../open/peer_name.ts";

export default defineCommand({
  usage: ["peers", "peers name PEER NAME", "peers forget PEER"],
  description:
    "Lists who gets in and how, and who was dialled or revoked; or gives one of them a name; or forgets one,\n" +
    "with its grants, name and addresses. The start of a listed hashname does as PEER everywhere, and so does the\n" +
    "name after a first link by the invite.",
  examples: ["hashmesh peers", "hashmesh peers name invite.txt office", "hashmesh peers forget k3xq7m2a"],
  options: {},

  prepare([action, ...args]) {
    if (action === undefined) return { run: listPeers };

    if (action === "forget") {
      expectArguments(args, ["PEER"]);
      return { run: (context) => forgetPeer(args[0], context) };
    }

    if (action !== "name") throw new SyntaxError(`Found ${quote(action)}, needs "name", "forget" or nothing`);

    expectArguments(args, ["PEER", "NAME"]);

    const name = parsePeerName(args[1]);
    return { run: (context) => namePeer(args[0], name, context) };
  },
});

async function forgetPeer(argument: string, context: Context): Promise<void> {
  const access = await openAccess(context);
  const { admission, reports, home } = access;
  const hashname = await hashnameToChange(argument, access, context);

  const isLinked = reports.some((report) => knows(report, hashname));
  const unstored = unstoredGrantsOf(hashname, access);
  if (!isKnown(admission.recordOf(hashname)) && !isLinked) throw new Error(`${home.path} does not know ${hashname}.`);

  // A command that has dialled the peer would go on, and store it again. So would one that allows it.
  const mustStayOut = isLinked || !access.knowsAll;

  admission.store.update((state) => forget(state, hashname, { now: Date.now(), mustStayOut }));
  storeLastSeen(home, new Map(), admission.store.read());
  await requireApplied(access, [hashname]);

  context.output.print(`${hashname}  forgotten`, { hashname, state: "forgotten" });

  if (unstored.some(({ source }) => source === "allow")) {
    context.output.note("A running command allows it. Take that out, or its next start lets the peer in again.");
  }
}

async function namePeer(argument: string, name: string, context: Context): Promise<void> {
  const { output } = context;
  const access = await openAccess(context);
  const trust = access.admission.store;
  const target = readPeer(await readKnownPeer(argument, access), trust.read());
  const hashname = homeHashnameOf(target);
  const { keys, paths } = encodeLinkJson(target);

  const wasLinked = trust.update(({ peers }) => {
    const bearer = Object.keys(peers).find((other) => other !== hashname && peers[other].name === name);
    if (bearer) throw new Error(`"${name}" is the name of ${bearer}. Choose another, or rename that peer first.`);

    const known = peers[hashname];

    // Keys that are only stated beside a hashname must not replace those that a handshake has proved.
    const takesKeys = Object.keys(keys).length > 0 && (!known?.keys || hashnameOf(target.keys) === target.hashname);
    peers[hashname] = { ...known, ...takesKeys && { keys }, ...paths.length > 0 && { paths }, name };
    return known?.keys !== undefined;
  });

  output.print(`${hashname}  ${name}`, { hashname, name });
  if (target.uri?.secret && !wasLinked) output.note("Link once by the invite itself: `hashmesh ping invite.txt`.");
}
