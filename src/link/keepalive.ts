/** Watches a link for silence: checks its path after a while, and declares it dead after much longer. */

/** This is under the 30 s after which the most impatient NATs forget a mapping. */
const IDLE_INTERVAL_MS = 25_000;

/**
 * Only the side that has data to send notices a dead path by itself, but it may be the other side that has to act, by
 * sending through its NAT. So silence soon after traffic is checked sooner.
 */
const AFTER_TRAFFIC = [{ withinMs: 1500, intervalMs: 1000 }, { withinMs: 60_000, intervalMs: 3000 }];

/** When a router restarts, both ends must notice before an open channel can go on. */
const RELAYED_INTERVAL_MS = 3000;

/** A peer that has been silent for this long while we send may have restarted. */
const DOUBT_AFTER_MS = 1500;

/** A minute's outage may begin just before a keepalive is due, and the link must outlast it. */
const SILENCE_LIMIT_MS = 120_000;

export interface LinkUse {
  readonly hasChannels: boolean;

  /** How long ago a reliable channel last received anything. */
  readonly quietMs: number;
  readonly isRelayed: boolean;
  readonly patienceMs: number;

  /** One round trip satisfies both ends, so they wait for different times, of which this is ours. */
  readonly staggerMs: number;
}

export class Keepalive {
  deadline = Infinity;
  heardAt = 0;

  onHeard(now: number, use: LinkUse): void {
    this.heardAt = now;
    this.deadline = now + intervalFor(use);
  }

  isInDoubt(now: number): boolean {
    return now - this.heardAt > DOUBT_AFTER_MS;
  }

  onDeadline(now: number): "check" | "dead" {
    const deadAt = this.heardAt + SILENCE_LIMIT_MS;

    this.deadline = now >= deadAt ? Infinity : Math.min(now + IDLE_INTERVAL_MS, deadAt);
    return now >= deadAt ? "dead" : "check";
  }

  stop(): void {
    this.deadline = Infinity;
  }
}

function intervalFor({ hasChannels, quietMs, isRelayed, patienceMs, staggerMs }: LinkUse): number {
  if (!hasChannels) return IDLE_INTERVAL_MS + staggerMs;

  for (const { withinMs, intervalMs } of AFTER_TRAFFIC) {
    if (quietMs < withinMs) return Math.max(intervalMs, 4 * patienceMs);
  }

  return isRelayed ? Math.max(RELAYED_INTERVAL_MS, 4 * patienceMs) : IDLE_INTERVAL_MS + staggerMs;
}
