import { TrustFile } from "../../runtime/home/trust_file.ts";
import { homeHashnameOf, readPeer, savedNames } from "../../runtime/peer.ts";
import { quote } from "../../runtime/quote.ts";
import type { PeerRecord } from "../../src/mesh/trust.ts";
import { encodeLinkJson } from "../../src/wire/link_json.ts";
import { describePath } from "../../src/wire/path.ts";
import { type Context, defineCommand, expectArguments } from "../command.ts";
import { readPeerArgument } from "../peer_argument.ts";

export default defineCommand({
  usage: ["peers", "peers name PEER NAME"],
  description: "Lists the peers that this home has admitted, dialled or revoked, or gives one of them a name.\n" +
    "After a first link by its invite, the name does as PEER everywhere.",
  examples: ["hashmesh peers", "hashmesh peers name 'link://192.0.2.7:42424/?cs3a=...' office"],
  options: {},

  prepare([action, ...args]) {
    if (action === undefined) return { run: listPeers };
    if (action !== "name") throw new SyntaxError(`Found ${quote(action)}, needs "name" or nothing`);

    expectArguments(args, ["PEER", "NAME"]);

    // No dot, colon or slash, and too short for a hashname, so that it can never be taken for another kind of PEER.
    const name = args[1].toLowerCase();
    if (!/^[\p{L}\p{N}][\p{L}\p{N}_-]{0,31}$/u.test(name)) {
      throw new SyntaxError(`${quote(args[1])} is no name: use up to 32 letters, digits and dashes`);
    }

    return { run: (context) => namePeer(args[0], name, context) };
  },
});

async function listPeers({ output, home }: Context): Promise<void> {
  const { peers } = new TrustFile(await home()).read();

  const rows = Object.entries(peers).map(([hashname, record]) => ({
    hashname,
    name: record.name,
    state: stateOf(record),
    services: record.services ?? [],
    paths: record.paths?.map(describePath) ?? [],
  }));

  output.table(rows, {
    HASHNAME: ({ hashname }) => hashname,
    NAME: ({ name }) => name ?? "",
    STATE: ({ state }) => state,
    SERVICES: ({ services }) => services.join(","),
    PATH: ({ paths }) => paths[0] ?? "",
  });
}

function stateOf({ services, revokedAt }: PeerRecord): string {
  if (services !== undefined) return "admitted";
  return revokedAt === undefined ? "known" : "revoked";
}

async function namePeer(argument: string, name: string, { output, home }: Context): Promise<void> {
  const trust = new TrustFile(await home());
  const target = readPeer(await readPeerArgument(argument, savedNames(trust.read())), trust.read());
  const hashname = homeHashnameOf(target);
  const { keys, paths } = encodeLinkJson(target);

  const wasLinked = trust.update(({ peers }) => {
    const bearer = Object.keys(peers).find((other) => other !== hashname && peers[other].name === name);
    if (bearer) throw new Error(`"${name}" is the name of ${bearer}. Choose another, or rename that peer first.`);

    const known = peers[hashname];
    peers[hashname] = { ...known, ...Object.keys(keys).length > 0 && { keys }, ...paths.length > 0 && { paths }, name };
    return known?.keys !== undefined;
  });

  output.print(`${hashname}  ${name}`, { hashname, name });
  if (target.uri?.secret && !wasLinked) output.note("Link once by the invite itself: `hashmesh ping 'INVITE'`.");
}
