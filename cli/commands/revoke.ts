import { homeHashnameOf, readPeer, savedNames } from "../../runtime/endpoint/peer.ts";
import type { Home } from "../../runtime/home/home.ts";
import { ownHashnames } from "../../runtime/home/own_hashnames.ts";
import type { Report } from "../../runtime/home/report_format.ts";
import { gatherReports } from "../../runtime/home/reports.ts";
import { TrustFile } from "../../runtime/home/trust_file.ts";
import { systemEnvironment } from "../../runtime/platform/environment.ts";
import { Admission } from "../../src/access/admission.ts";
import { findInvite, isBareSecret } from "../../src/access/find_invite.ts";
import type { InviteRecord, TrustState } from "../../src/access/trust.ts";
import { messageOf } from "../../src/base/errors.ts";
import { hashnameOf, withoutInstance } from "../../src/wire/hashname.ts";
import type { LinkJson } from "../../src/wire/link_json.ts";
import type { Path } from "../../src/wire/path.ts";
import { isRouterUri } from "../../src/wire/uri.ts";
import { gatewayOf } from "../../transports/via_gateway.ts";
import { type Context, defineCommand, expectArguments } from "../command.ts";
import type { Output } from "../output.ts";
import { readPeerArgument } from "../peer_argument.ts";

/** The change must not wait long for a command that does not answer. */
const BRIEF_PATIENCE_MS = 300;

const UNKNOWN_INVITE = "This home stores no such invite: it has ended already, is mistyped, or is another home's. " +
  "A waiting pipe's ends with that pipe. To cut a peer off, name it: see `hashmesh peers`.";

interface Revocation {
  readonly hashname: string;
  readonly namedBy?: "its invite" | "own board";
}

export default defineCommand({
  usage: ["revoke PEER", "revoke INVITE"],
  description: "Takes away all that a peer was granted, and ends its links to the commands that run on this home.\n" +
    "Given an invite or a code of this home's own, withdraws it and revokes whoever has redeemed it.\n" +
    "Exits with 0 only once every running command has applied the change.",
  examples: ["hashmesh revoke old-laptop"],
  options: {},

  prepare(args) {
    expectArguments(args, ["PEER"]);
    return { run: (context) => revoke(args[0], context) };
  },
});

async function revoke(argument: string, { output, common, home: openHome }: Context): Promise<void> {
  const home = await openHome();
  const environment = await systemEnvironment();
  const trust = new TrustFile(home);
  const admission = new Admission(environment, trust);

  const peer = await readPeerArgument(argument, savedNames(trust.read()), isBareSecret);
  const own = await ownHashnames(home, environment, common);
  const invite = typeof peer === "string" ? findInvite(peer, trust.read(), own) : undefined;
  const target = invite ? undefined : peerToRevoke(peer, trust.read(), own);
  const hashname = target?.hashname;

  // The running commands know of peers that the store does not, and forget their grants once they are revoked.
  const { reports } = await gatherReports(home, { patienceMs: BRIEF_PATIENCE_MS }).catch(() => ({ reports: [] }));
  const wasKnown = hashname === undefined || target?.namedBy === "own board" ||
    admission.recordOf(hashname) !== undefined || reports.some((report) => knows(report, hashname));

  // Most likely this is the wrong home, and success would leave the user believing that the invite has ended.
  if (!wasKnown && target?.namedBy === "its invite") {
    throw new Error(`That invite was not made in ${home.path}, and stays open. Revoke it on the home that made it.`);
  }

  const revoked = store(admission, hashname ?? invite!);
  await requireApplied(home, { revision: trust.read().revision!, revoked });

  if (!wasKnown) output.note(`${hashname} has never linked here. Is it mistyped, or is ${home.path} the wrong home?`);
  for (const each of revoked) output.print(`${each}  revoked`, { hashname: each, state: "revoked" });
  if (invite) output.note("The invite is withdrawn.");
  if (target?.namedBy === "its invite") output.note("The invite is that peer's own. Only its home can withdraw it.");
  if (target?.namedBy === "own board") output.note("The board's URI has ended. Its gateway prints a new one.");

  for (const each of revoked) noteWaysBack(each, { reports, admission, output });
}

/** Returns the hashnames that have lost their grants. */
function store(admission: Admission, subject: string | InviteRecord): string[] {
  try {
    if (typeof subject !== "string") return admission.withdraw(subject.secret);

    admission.revoke(subject);
    return [subject];
  } catch (error) {
    const fault = messageOf(error).replace(/\.$/, "");
    throw new Error(`${fault}. Nothing was revoked: to keep the peer out meanwhile, stop the running commands.`);
  }
}

function peerToRevoke(peer: string | LinkJson, state: TrustState, own: string[]): Revocation {
  // The keys in such a URI are the router's, which is not who is meant.
  if (typeof peer === "string" && isRouterUri(peer)) throw new Error(UNKNOWN_INVITE);

  if (typeof peer === "string" && isBareSecret(peer) && !savedNames(state).includes(peer.toLowerCase())) {
    throw new Error(UNKNOWN_INVITE);
  }

  const target = readPeer(peer, state);
  const hashname = homeHashnameOf(target);

  if (target.paths.some((path) => own.includes(homeOfGateway(path) ?? ""))) return { hashname, namedBy: "own board" };
  if (!own.includes(hashname)) return { hashname, namedBy: target.uri?.secret ? "its invite" : undefined };
  if (target.uri?.secret) throw new Error(UNKNOWN_INVITE);

  // A copy of this home on another machine can have redeemed an invite, as any peer can.
  if (state.peers[hashname]?.services) return { hashname };
  throw new Error("That is this home itself. Name a peer that `hashmesh peers` lists.");
}

function homeOfGateway(path: Path): string | undefined {
  const gateway = gatewayOf(path);
  return gateway && hashnameOf(withoutInstance(gateway.keys));
}

function knows({ links, access }: Report, hashname: string): boolean {
  return [...links, ...access?.grants ?? []].some((peer) => peer.hashname === hashname);
}

async function requireApplied(
  home: Home,
  { revision, revoked }: { revision: number; revoked: string[] },
): Promise<void> {
  // A process of version 0.1 names no revision, but shows whether the peers are still linked.
  function hasApplied(report: Report): boolean {
    if (report.access) return (report.access.revision ?? -1) >= revision;
    return !revoked.some((hashname) => knows(report, hashname));
  }

  const { silent } = await gatherReports(home, { willDo: hasApplied });
  if (silent === 0) return;

  throw new Error(
    `The revocation is stored, but ${silent} of the running commands did not confirm it, and may still carry the ` +
      "peer's open connections. It may be suspended, or the disk may be full. Resume or restart it.",
  );
}

function noteWaysBack(
  hashname: string,
  { reports, admission, output }: { reports: Report[]; admission: Admission; output: Output },
): void {
  for (const { command, access } of reports) {
    if (access?.grants.some((grant) => grant.hashname === hashname && grant.source === "allow")) {
      output.note(
        `The running ${command} allows ${hashname}. Take that out, or its next start lets the peer in again.`,
      );
    }
  }

  if (
    admission.store.read().invites.some((invite) => admission.isOpen(invite) && invite.redeemedBy.includes(hashname))
  ) {
    output.note(`The invite that ${hashname} used is still open, also to it under new keys. Revoke that invite too.`);
  }
}
