/** How long a link expects its peer to take, which for a small device on a slow line is far longer than usual. */

import type { LinkHandshake } from "../e3x/handshake.ts";
import type { Link } from "./link.ts";
import type { Route } from "./route.ts";

const MIN_PATIENCE_MS = 250;

/** A small device hears nothing while it computes somebody's handshake. */
const MIN_DEVICE_PATIENCE_MS = 2000;

export function isToDevice({ session, pipe }: Link): boolean {
  return (session?.peerMtu ?? Infinity) < Infinity || pipe?.bytesPerSecond !== undefined;
}

export function patienceMsOf(link: Link): number {
  return Math.max(isToDevice(link) ? MIN_DEVICE_PATIENCE_MS : MIN_PATIENCE_MS, link.flow.rtt.timeoutMs);
}

/** How long the reply to our request took. */
export function handshakeRttMs({ mesh, dialer }: Link, { mtu }: LinkHandshake): number {
  // A device that took seconds was answering the first sending, not the last.
  return mesh.environment.clock.now() - (mtu === undefined ? dialer.lastSentAt : dialer.startedAt);
}

/** The round trip to assume on a route until a full packet has made one, if anything is known. */
export function assumedRttMs({ session }: Link, { pipe, mtu }: Route, measuredMs = Infinity): number | undefined {
  const lineMs = 2000 * Math.min(mtu, session!.peerMtu) / (pipe.bytesPerSecond ?? Infinity);
  return Math.max(lineMs, measuredMs < Infinity ? measuredMs : 0) || undefined;
}
