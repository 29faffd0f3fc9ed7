/** Watches a link for silence: checks its path after a while, and reports it after much longer. */

/** This is under the 30 s after which most NATs forget a mapping at the earliest. */
const IDLE_INTERVAL_MS = 25_000;

/**
 * Only the side that has data to send notices a dead path by itself, but it may be the other side that has to act, by
 * sending through its NAT. So silence soon after traffic is checked sooner.
 */
const AFTER_TRAFFIC = [{ withinMs: 1500, intervalMs: 1000 }, { withinMs: 30_000, intervalMs: 3000 }];

/** When a router restarts, both ends must notice before an open channel can go on. This costs 3 MB a day. */
const RELAYED_INTERVAL_MS = 8000;

/** A minute's outage may begin just before a keepalive is due, and the link must outlast it. */
const SILENCE_LIMIT_MS = 120_000;

export interface LinkUse {
  readonly hasChannels: boolean;

  /** How long ago a reliable channel last received anything. */
  readonly quietMs: number;
  readonly isRelayed: boolean;
  readonly patienceMs: number;
  readonly keepaliveMs: number | undefined;

  /** One round trip satisfies both ends, so they wait for different times, of which this is ours. */
  readonly staggerMs: number;
}

export class Keepalive {
  deadline = Infinity;
  heardAt = 0;
  #intervalMs = 0;

  onHeard(now: number, use: LinkUse): void {
    this.heardAt = now;
    this.#intervalMs = intervalFor(use);
    this.deadline = now + this.#intervalMs;
  }

  /** "silent" is repeated for as long as the link goes on waiting. */
  onDeadline(now: number): "check" | "silent" {
    const silentAt = this.heardAt + SILENCE_LIMIT_MS;

    this.deadline = now >= silentAt ? now + SILENCE_LIMIT_MS : Math.min(now + this.#intervalMs, silentAt);
    return now >= silentAt ? "silent" : "check";
  }

  stop(): void {
    this.deadline = Infinity;
  }
}

function intervalFor({ hasChannels, quietMs, isRelayed, patienceMs, staggerMs, keepaliveMs }: LinkUse): number {
  const idleMs = keepaliveMs ?? IDLE_INTERVAL_MS + staggerMs;
  if (!hasChannels) return idleMs;

  for (const { withinMs, intervalMs } of AFTER_TRAFFIC) {
    if (quietMs < withinMs) return Math.max(intervalMs, 4 * patienceMs);
  }

  return isRelayed ? Math.max(RELAYED_INTERVAL_MS + staggerMs / 2, 4 * patienceMs) : idleMs;
}
