/** How long a link expects its peer to take, which for a small device on a slow line is far longer than usual. */

import type { PeerProfile } from "../e3x/profile.ts";
import type { Dialer } from "./dialer.ts";
import type { Route } from "./route.ts";

const MIN_PATIENCE_MS = 250;

/** A small device hears nothing while it computes somebody's handshake. */
const MIN_SLOW_PATIENCE_MS = 2000;

/** A device's handshake may have been resent, so its whole time would put the first resend of a lost open far off. */
const MAX_DEVICE_GUESS_MS = 1000;

export function isSlow(peer: PeerProfile | undefined, route: Route | undefined): boolean {
  return peer?.isSmallDevice || route?.pipe.bytesPerSecond !== undefined;
}

export function patienceMsOf(timeoutMs: number, peer: PeerProfile | undefined, route: Route | undefined): number {
  return Math.max(isSlow(peer, route) ? MIN_SLOW_PATIENCE_MS : MIN_PATIENCE_MS, timeoutMs);
}

/** How long the reply to our request took. A small device may have been answering the first sending, not the last. */
export function handshakeRttMs(peer: PeerProfile, request: Dialer, now: number): number {
  return peer.isSmallDevice ? Math.min(now - request.startedAt, MAX_DEVICE_GUESS_MS) : now - request.lastSentAt;
}

/** The round trip to assume on a route until a full packet has made one, if anything is known. */
export function assumedRttMs(peer: PeerProfile, { pipe, mtu }: Route, measuredMs = Infinity): number | undefined {
  const lineMs = 2000 * Math.min(mtu, peer.mtu) / (pipe.bytesPerSecond ?? Infinity);
  return Math.max(lineMs, measuredMs < Infinity ? measuredMs : 0) || undefined;
}
