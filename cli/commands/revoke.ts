import { systemEnvironment } from "../../runtime/environment.ts";
import { TrustFile } from "../../runtime/home/trust_file.ts";
import { homeHashnameOf, readPeer, savedNames } from "../../runtime/peer.ts";
import { Admission } from "../../src/mesh/admission.ts";
import { encodeBase32 } from "../../src/wire/base32.ts";
import { hashnameOf } from "../../src/wire/hashname.ts";
import { loadCredentials } from "../../runtime/home/identity.ts";
import { type Context, defineCommand, expectArguments } from "../command.ts";
import { readPeerArgument } from "../peer_argument.ts";

export default defineCommand({
  usage: ["revoke PEER", "revoke INVITE"],
  description: "Takes away all that a peer was granted, and ends its links to the commands that run on this home.\n" +
    "Given an invite of this home's own that is still open, withdraws it and revokes whoever has redeemed it.",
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

  const target = readPeer(await readPeerArgument(argument, savedNames(trust.read())), trust.read());
  const secret = target.uri?.secret && encodeBase32(target.uri.secret);
  const { identity } = await loadCredentials(home, environment, common);
  const isOwn = homeHashnameOf(target) === hashnameOf(identity.keys);

  for (const hashname of isOwn ? withdrawInvite(trust, secret) : [homeHashnameOf(target)]) {
    if (admission.recordOf(hashname) === undefined) output.note(`${hashname} has never linked here. Is it mistyped?`);

    admission.revoke(hashname);
    output.print(`${hashname}  revoked`, { hashname, state: "revoked" });
  }

  if (isOwn) output.note("The invite is withdrawn.");
}

/** Returns those who have redeemed it. */
function withdrawInvite(trust: TrustFile, secret: string | undefined): string[] {
  if (secret === undefined) throw new Error("That is this home itself. Name a peer that `hashmesh peers` lists.");

  return trust.update((state) => {
    const invite = state.invites.find((other) => other.secret === secret);
    if (invite === undefined) throw new Error("That invite is closed already. Revoke the peer: see `hashmesh peers`.");

    state.invites = state.invites.filter((other) => other !== invite);
    return invite.redeemedBy;
  });
}
