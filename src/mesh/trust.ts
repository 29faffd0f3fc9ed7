/** What an endpoint remembers about whom it trusts. Plain JSON, because the home folder stores it as it is. */

import type { Path } from "../wire/path.ts";

/** In a list of services, this stands for all of them. */
export const ALL_SERVICES = "*";

export interface InviteRecord {
  /** Base 32. */
  secret: string;
  services: string[];

  /** How many hashnames may redeem it. */
  uses: number;

  /** Milliseconds since 1970; null for never. */
  expiresAt: number | null;

  /** Those that did. One that was revoked since cannot redeem it again. */
  redeemedBy: string[];
}

export interface PeerRecord {
  /** What it may reach here. Absent if it is not admitted, but only dialled by us, or revoked. */
  services?: string[];

  /** Milliseconds since 1970. Cancels what was allowed before then in commands that are still running. */
  revokedAt?: number;

  /** It has answered a challenge, and may never again link without. */
  answersChallenge?: boolean;

  /** The highest `at` that began a session with it. Kept for stock telehash, which has no other guard against replay. */
  at?: number;

  /** What the user calls it. */
  name?: string;

  /** How we last dialled it: public keys in base 32, and paths. */
  keys?: Record<string, string>;
  paths?: Path[];
}

export interface TrustState {
  invites: InviteRecord[];

  /** By the hashname of the peer's home, never a temporary one. */
  peers: Record<string, PeerRecord>;
}

/** Where the state lives. Other processes may change it at any time. */
export interface TrustStore {
  /** The current state, which the caller must not change. Called for every handshake and open, so it must be cheap. */
  read(): TrustState;

  /** Applies the change to the newest state and stores it, as one step. Throws, changing nothing, if it cannot. */
  update<Result>(change: (state: TrustState) => Result): Result;
}

/** A store that lasts as long as the process. */
export function memoryTrustStore(): TrustStore {
  const state: TrustState = { invites: [], peers: {} };
  return { read: () => state, update: (change) => change(state) };
}
