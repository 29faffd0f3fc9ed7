import { homeHashnameOf, readPeer, savedNames } from "../../runtime/endpoint/peer.ts";
import { ownHashnames } from "../../runtime/home/own_hashnames.ts";
import type { Report } from "../../runtime/home/report_format.ts";
import { systemEnvironment } from "../../runtime/platform/environment.ts";
import { parseServiceName } from "../../runtime/text/service_name.ts";
import type { Admission } from "../../src/access/admission.ts";
import { findInvite, isBareSecret } from "../../src/access/find_invite.ts";
import { idOf } from "../../src/access/invites.ts";
import { storedGrantsOf } from "../../src/access/stored_grants.ts";
import type { InviteRecord, TrustState } from "../../src/access/trust.ts";
import { messageOf } from "../../src/base/errors.ts";
import { hashnameOf, withoutInstance } from "../../src/wire/hashname.ts";
import type { LinkJson } from "../../src/wire/link_json.ts";
import type { Path } from "../../src/wire/path.ts";
import { isRouterUri } from "../../src/wire/uri.ts";
import { gatewayOf } from "../../transports/via_gateway.ts";
import { knows, openAccess, readKnownPeer, requireApplied } from "../access/home_access.ts";
import { revokeNames } from "../access/revoke_names.ts";
import { type Context, defineCommand, expectArguments } from "../command.ts";
import type { Output } from "../output.ts";

const UNKNOWN_INVITE = "This home stores no such invite: it has ended already, is mistyped, or is another home's. " +
  "A waiting pipe's ends with that pipe. To cut a peer off, name it: see `hashmesh peers`.";

interface Revocation {
  readonly hashname: string;
  readonly namedBy?: "its invite" | "own board";
}

export default defineCommand({
  usage: ["revoke PEER [NAME...]", "revoke INVITE"],
  description: "Takes away all that a peer was granted, and ends its links to the commands that run on this home.\n" +
    "With NAME, takes away only those services, and ends only their connections.\n" +
    "Given an invite, an invite's ID or a code of this home's own, withdraws it and revokes whoever has redeemed it.\n" +
    "Exits with 0 only once every running command has applied the change.",
  examples: ["hashmesh revoke old-laptop", "hashmesh revoke k3xq7m2a ssh"],
  options: {},

  prepare(args) {
    expectArguments(args, ["PEER", "[NAME...]"]);

    const names = args.slice(1).map(parseServiceName);
    return { run: (context) => names.length > 0 ? revokeNames(args[0], names, context) : revoke(args[0], context) };
  },
});

async function revoke(argument: string, context: Context): Promise<void> {
  const { output, common } = context;
  const access = await openAccess(context);
  const { home, admission, reports } = access;
  const trust = admission.store;

  const peer = await readKnownPeer(argument, access, isBareSecret);
  const own = await ownHashnames(home, await systemEnvironment(), common);
  const invite = typeof peer === "string"
    ? trust.read().invites.find((invite) => idOf(invite) === peer.toLowerCase()) ?? findInvite(peer, trust.read(), own)
    : undefined;
  const target = invite ? undefined : peerToRevoke(peer, trust.read(), own);
  const hashname = target?.hashname;

  const wasKnown = hashname === undefined || target?.namedBy === "own board" ||
    admission.recordOf(hashname) !== undefined || reports.some((report) => knows(report, hashname));

  // Most likely this is the wrong home, and success would leave the user believing that the invite has ended.
  if (!wasKnown && target?.namedBy === "its invite") {
    throw new Error(`That invite was not made in ${home.path}, and stays open. Revoke it on the home that made it.`);
  }

  const revoked = store(admission, hashname ?? invite!);
  await requireApplied(access, revoked);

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
    if (typeof subject !== "string") return admission.withdrawInvite(subject.secret);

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
  if (storedGrantsOf(state.peers[hashname]).length > 0) return { hashname };
  throw new Error("That is this home itself. Name a peer that `hashmesh peers` lists.");
}

function homeOfGateway(path: Path): string | undefined {
  const gateway = gatewayOf(path);
  return gateway && hashnameOf(withoutInstance(gateway.keys));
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
