import { systemEnvironment } from "../../runtime/environment.ts";
import type { Home } from "../../runtime/home/home.ts";
import { ownHashnames } from "../../runtime/home/own_hashnames.ts";
import { gatherReports } from "../../runtime/home/reports.ts";
import { TrustFile } from "../../runtime/home/trust_file.ts";
import { homeHashnameOf, readPeer, savedNames } from "../../runtime/peer.ts";
import type { Report } from "../../runtime/report.ts";
import { findInvite } from "../../src/access/find_invite.ts";
import { Admission } from "../../src/mesh/admission.ts";
import type { TrustState } from "../../src/mesh/trust.ts";
import type { LinkJson } from "../../src/wire/link_json.ts";
import { isRouterUri } from "../../src/wire/uri.ts";
import { type Context, defineCommand, expectArguments } from "../command.ts";
import type { Output } from "../output.ts";
import { readPeerArgument } from "../peer_argument.ts";

/** The change must not wait long for a command that does not answer. */
const BRIEF_PATIENCE_MS = 300;

const UNKNOWN_INVITE = "This home stores no such invite: it has ended already, is mistyped, or is a waiting pipe's. " +
  "To cut a peer off, name it: see `hashmesh peers`.";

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

  const peer = await readPeerArgument(argument, savedNames(trust.read()));
  const own = await ownHashnames(home, environment, common);
  const invite = typeof peer === "string" ? findInvite(peer, trust.read(), own) : undefined;
  const hashname = invite ? undefined : peerToRevoke(peer, trust.read(), own);

  // The running commands know of peers that the store does not, and forget their grants once they are revoked.
  const { reports } = await gatherReports(home, { patienceMs: BRIEF_PATIENCE_MS }).catch(() => ({ reports: [] }));
  const wasKnown = hashname === undefined || admission.recordOf(hashname) !== undefined ||
    reports.some((report) => knows(report, hashname));

  const revoked = hashname === undefined ? admission.withdraw(invite!.secret) : [hashname];
  if (hashname !== undefined) admission.revoke(hashname);

  await requireApplied(home, { revision: trust.read().revision!, revoked });

  if (!wasKnown) output.note(`${hashname} has never linked here. Is it mistyped?`);
  for (const each of revoked) output.print(`${each}  revoked`, { hashname: each, state: "revoked" });
  if (invite) output.note("The invite is withdrawn.");

  for (const each of revoked) noteWaysBack(each, { reports, admission, output });
}

function peerToRevoke(peer: string | LinkJson, state: TrustState, own: string[]): string {
  // The keys in such a URI are the router's, which is not who is meant.
  if (typeof peer === "string" && isRouterUri(peer)) throw new Error(UNKNOWN_INVITE);

  const target = readPeer(peer, state);
  const hashname = homeHashnameOf(target);

  if (!own.includes(hashname)) return hashname;
  if (target.uri?.secret) throw new Error(UNKNOWN_INVITE);

  // A copy of this home on another machine can have redeemed an invite, as any peer can.
  if (state.peers[hashname]?.services) return hashname;
  throw new Error("That is this home itself. Name a peer that `hashmesh peers` lists.");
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
