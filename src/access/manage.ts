/** What the owner of a home does to its invites and grants. Each function changes a state inside `update`. */

import { revoke } from "./invites.ts";
import { addGrant, describedGrantsOf, grantBy, hasLimits } from "./stored_grants.ts";
import {
  ALL_SERVICES,
  type GrantTerms,
  type InviteRecord,
  type PeerRecord,
  type StoredGrant,
  type TrustState,
} from "./trust.ts";

/** A grant that version 0.1 made has no date. */
export type ListedGrant = Omit<StoredGrant, "madeAt"> & { madeAt?: number };

/** The same services as `storedGrantsOf` gives, with all that is known of how the peer got each. */
export function listGrants(peer: PeerRecord = {}): ListedGrant[] {
  const { services: lasting } = peer;
  const described = describedGrantsOf(peer).flatMap((grant) => {
    if (hasLimits(grant)) return [grant];
    return lasting ? [{ ...grant, services: grant.services.filter((name) => lasting.includes(name)) }] : [];
  });

  const explained = described.filter((grant) => !hasLimits(grant));
  const rest = lasting?.filter((name) => !explained.some(({ services }) => services.includes(name)));

  return rest && (rest.length > 0 || explained.length === 0)
    ? [{ source: "invite", services: rest }, ...described]
    : described;
}

/** A peer that was forgotten is known again once anything more is stored about it. */
export function isKnown(peer: PeerRecord | undefined): boolean {
  const { isForgotten, revokedAt: _revokedAt, ...rest } = peer ?? { isForgotten: true };
  return !isForgotten || Object.keys(rest).length > 0;
}

export function targetOf({ targets = {} }: Pick<GrantTerms, "targets">, name: string): string | undefined {
  return Object.hasOwn(targets, name) ? targets[name] : undefined;
}

/** Where those of these names lead that the holder of the table knows. */
export function targetsFor(names: string[], { targets = {} }: Pick<GrantTerms, "targets">): GrantTerms["targets"] {
  const known = Object.entries(targets).filter(([name]) => names.includes(name));
  return known.length > 0 ? Object.fromEntries(known) : undefined;
}

/** Gives the peer these services on these terms, in place of those on which it had them. Its label stays by default. */
export function grantTo(state: TrustState, hashname: string, { terms, now }: { terms: GrantTerms; now: number }): void {
  const peer = state.peers[hashname] ??= {};
  const label = terms.label ?? describedGrantsOf(peer).findLast((grant) => grant.label)?.label;

  takeFrom(peer, terms.services);
  addGrant(peer, { ...grantBy({ ...terms, label }, peer, now), source: "grant" });
  delete peer.isForgotten;
}

/** Takes these names out of the peer's stored grants. A grant of everything becomes one of the `others`. */
export function takeFrom(peer: PeerRecord, names: string[], others?: string[]): void {
  function narrowed(services: string[]): string[] {
    const spelt = services.flatMap((name) => name === ALL_SERVICES && !names.includes(name) ? others ?? name : name);
    return [...new Set(spelt)].filter((name) => !names.includes(name));
  }

  // Each keeps its targets, so that one with limits stays out of `services`.
  const grants = describedGrantsOf(peer).map((grant) => ({ ...grant, services: narrowed(grant.services) }));
  const lasting = narrowed(peer.services ?? []);

  peer.grants = grants.filter(({ services }) => services.length > 0);

  if (lasting.length > 0) peer.services = lasting;
  else delete peer.services;
}

/** Leaves the invite no uses, which no clock can undo. Those who came in by it keep their grants, and its ticket. */
export function closeInvite(invite: InviteRecord): void {
  invite.uses = Math.min(invite.uses, invite.redeemedBy.length);
}

/**
 * Removes the peer's grants, name, keys and addresses. If a revocation is needed to keep it out, as when it has a token,
 * the time of that stays, since otherwise forgetting a peer would let it back in.
 */
export function forget(
  state: TrustState,
  hashname: string,
  { now, mustStayOut }: { now: number; mustStayOut: boolean },
): void {
  const wasRevoked = state.peers[hashname]?.revokedAt !== undefined;

  revoke(state, [hashname], now);

  if (wasRevoked || mustStayOut) {
    state.peers[hashname] = { revokedAt: state.peers[hashname].revokedAt, isForgotten: true };
  } else delete state.peers[hashname];
}
