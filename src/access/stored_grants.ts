/**
 * The grants in a peer's record. Version 0.1 reads only its `services`, and takes them to be for ever and for any range.
 * So a grant with limits is kept out of that list, and one without is in both places.
 */

import type { Grant } from "./grant.ts";
import type { GrantTerms, PeerRecord, StoredGrant } from "./trust.ts";

/** A grant of one of these services keeps the range that it was given for. */
export const RANGED_SERVICES = ["exit", "reverse"];

export function hasLimits({ forMs, command, targets }: GrantTerms): boolean {
  return Boolean(forMs ?? command ?? RANGED_SERVICES.some((name) => targets?.[name]));
}

/** All that the peer was granted since it was last revoked, whether or not it has ended by itself. */
export function storedGrantsOf(peer: PeerRecord = {}): Grant[] {
  const limited = describedGrantsOf(peer).filter(hasLimits);
  return peer.services ? [...limited, { services: peer.services, source: "invite" }] : limited;
}

/** A revocation by version 0.1 leaves `grants` in the record, so each says which revocation it came after. */
export function describedGrantsOf({ grants = [], revokedAt = 0 }: PeerRecord = {}): StoredGrant[] {
  return grants.filter(({ lastRevocation = 0 }) => lastRevocation === revokedAt);
}

export function addGrant(peer: PeerRecord, grant: StoredGrant): void {
  peer.grants = [...describedGrantsOf(peer), grant];
  if (!hasLimits(grant)) peer.services = [...new Set([...peer.services ?? [], ...grant.services])];
}

/** Makes the grant that these terms give to the peer now. */
export function grantBy(
  { services, label, forMs, command, targets }: GrantTerms,
  peer: PeerRecord | undefined,
  now: number,
): StoredGrant {
  const times = { madeAt: now, endsAt: forMs && now + forMs, lastRevocation: peer?.revokedAt };
  return { source: "invite", services, label, forMs, command, targets, ...times };
}
