import { homeHashnameOf, readPeer, savedNames } from "../../runtime/endpoint/peer.ts";
import type { Home } from "../../runtime/home/home.ts";
import type { GrantReport, Report } from "../../runtime/home/report_format.ts";
import { gatherReports } from "../../runtime/home/reports.ts";
import { TrustFile } from "../../runtime/home/trust_file.ts";
import { quote } from "../../runtime/text/quote.ts";
import { isOpen } from "../../src/access/invites.ts";
import type { PeerRecord } from "../../src/access/trust.ts";
import { messageOf } from "../../src/base/errors.ts";
import { hashnameOf } from "../../src/wire/hashname.ts";
import { encodeLinkJson } from "../../src/wire/link_json.ts";
import { describePath } from "../../src/wire/path.ts";
import { type Context, defineCommand, expectArguments } from "../command.ts";
import type { Output } from "../output.ts";
import { readPeerArgument } from "../peer_argument.ts";

interface Row {
  readonly hashname: string;
  readonly name: string | undefined;
  readonly state: "admitted" | "expired" | "known" | "revoked";
  readonly services: string[];
  readonly paths: string[];

  /** This says how the peer gets in, such as "invite", "allow" or "token". */
  readonly sources: string[];
}

export default defineCommand({
  usage: ["peers", "peers name PEER NAME"],
  description: "Lists who gets in and how, and who was dialled or revoked; or gives one of them a name.\n" +
    "After a first link by its invite, the name does as PEER everywhere.",
  examples: ["hashmesh peers", "hashmesh peers name invite.txt office"],
  options: {},

  prepare([action, ...args]) {
    if (action === undefined) return { run: listPeers };
    if (action !== "name") throw new SyntaxError(`Found ${quote(action)}, needs "name" or nothing`);

    expectArguments(args, ["PEER", "NAME"]);

    // A name has no dot, colon or slash, and is shorter than a hashname, so it is never taken for another kind of PEER.
    const name = args[1].toLowerCase();
    if (!/^[\p{L}\p{N}][\p{L}\p{N}_-]{0,31}$/u.test(name)) {
      throw new SyntaxError(`${quote(args[1])} is no name: use up to 32 letters, digits and dashes`);
    }

    return { run: (context) => namePeer(args[0], name, context) };
  },
});

async function listPeers({ output, home: openHome }: Context): Promise<void> {
  const home = await openHome();
  const reports = await askProcesses(home, output);
  const { peers, invites } = new TrustFile(home).read();

  const inMemory = Map.groupBy(reports.flatMap(({ access }) => access?.grants ?? []), ({ hashname }) => hashname);
  const hashnames = new Set([...Object.keys(peers), ...inMemory.keys()]);
  const rows = [...hashnames].map((hashname) => rowOf(hashname, peers[hashname] ?? {}, inMemory.get(hashname) ?? []));

  output.table(rows, {
    HASHNAME: ({ hashname }) => hashname,
    NAME: ({ name }) => name ?? "",
    STATE: ({ state }) => state,
    SERVICES: ({ services }) => services.join(","),
    PATH: ({ paths }) => paths[0] ?? "",
    BY: ({ sources }) => sources.join(","),
  });

  const open = invites.filter((invite) => isOpen(invite, Date.now())).length;
  if (open > 0) output.note(open === 1 ? "One invite is still open." : `${open} invites are still open.`);

  for (const { command, access } of reports) {
    for (const door of access?.openDoors ?? []) output.note(`The running ${command} also admits ${door}.`);
  }
}

/** What is stored can be listed even on a home that cannot be written, where nobody can be asked. */
async function askProcesses(home: Home, output: Output): Promise<Report[]> {
  const doubt = "Peers that are admitted by --allow or by a token may be missing here.";

  try {
    const { reports, silent } = await gatherReports(home);
    const untold = silent + reports.filter(({ access }) => access === undefined).length;

    if (untold > 0) output.note(`${untold} of the running commands did not say whom they admit. ${doubt}`);
    return reports;
  } catch (error) {
    output.note(`${messageOf(error)}. ${doubt}`);
    return [];
  }
}

function rowOf(hashname: string, record: PeerRecord, inMemory: GrantReport[]): Row {
  const stored = record.services ? [{ source: "invite", services: record.services, expiresAt: undefined }] : [];
  const grants = [...stored, ...inMemory.filter(({ expiresAt = Infinity }) => Date.now() < expiresAt)];
  const otherwise = inMemory.length > 0 ? "expired" : record.revokedAt === undefined ? "known" : "revoked";

  return {
    hashname,
    name: record.name,
    state: grants.length > 0 ? "admitted" : otherwise,
    services: [...new Set(grants.flatMap(({ services }) => services))],
    paths: record.paths?.map(describePath) ?? [],
    sources: [...new Set((grants.length > 0 ? grants : inMemory).map(({ source }) => source))],
  };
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

    // Keys that are only stated beside a hashname must not replace those that a handshake has proved.
    const takesKeys = Object.keys(keys).length > 0 && (!known?.keys || hashnameOf(target.keys) === target.hashname);
    peers[hashname] = { ...known, ...takesKeys && { keys }, ...paths.length > 0 && { paths }, name };
    return known?.keys !== undefined;
  });

  output.print(`${hashname}  ${name}`, { hashname, name });
  if (target.uri?.secret && !wasLinked) output.note("Link once by the invite itself: `hashmesh ping invite.txt`.");
}
