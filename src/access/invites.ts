/** The stored invites: whether one can still be redeemed, and who holds a grant by it. */

import { encodeText, equalBytes } from "../base/bytes.ts";
import { parameterOf } from "../wire/uri.ts";
import type { Applicant } from "./grant.ts";
import type { InviteRecord, TrustState } from "./trust.ts";

/** Whether somebody can still redeem the invite at this time. */
export function isOpen({ redeemedBy, uses, expiresAt }: InviteRecord, now: number): boolean {
  return redeemedBy.length < uses && now < (expiresAt ?? Infinity);
}

/** Whether the invite is open, or somebody still holds what it granted. After that it is of no further use. */
export function isAlive(invite: InviteRecord, state: TrustState, now: number): boolean {
  return isOpen(invite, now) || !holdersOf(invite, state).next().done;
}

export function holdersOf({ redeemedBy, revoked }: InviteRecord, { peers }: TrustState): IteratorObject<string> {
  return redeemedBy.values().filter((hashname) => peers[hashname]?.services && !revoked?.includes(hashname));
}

/** Adds the invite's services to the peer's stored grant. */
export function redeem(invite: InviteRecord, { peers }: TrustState, hashname: string): void {
  const peer = peers[hashname] ??= {};

  invite.redeemedBy.push(hashname);
  peer.services = [...new Set([...peer.services ?? [], ...invite.services])];
}

/** Takes the peers' stored grants away, and cancels those that running processes hold in memory. */
export function revoke({ invites, peers }: TrustState, hashnames: string[], now: number): void {
  const all = new Set(hashnames);

  for (const hashname of all) {
    const { services: _services, needsCommonTicket: _needs, ...kept } = peers[hashname] ?? {};
    peers[hashname] = { ...kept, revokedAt: Math.max(now, (kept.revokedAt ?? 0) + 1) };
  }

  for (const invite of invites) {
    const losers = invite.redeemedBy.filter((hashname) => all.has(hashname));
    if (losers.length > 0) invite.revoked = [...new Set([...invite.revoked ?? [], ...losers])];
  }
}

/** Whether the applicant came by a URI with this secret, which is in base 32. */
export function presentsSecret({ messages }: Applicant, secret: string): boolean {
  const shown = parameterOf(messages.get("uri")?.json?.uri, "invite");
  return shown !== undefined && equalBytes(encodeText(shown), encodeText(secret));
}
