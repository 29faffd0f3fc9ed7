/** Watches a link for silence: checks its path after a while, and declares it dead after much longer. */

import { Alarm, type Clock } from "../clock.ts";
import type { Link } from "./link.ts";

/** Under the 30 s after which the most impatient NATs forget a mapping. */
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
export const SILENCE_LIMIT_MS = 120_000;

export class Keepalive {
  heardAt = 0;

  readonly #link: Link;
  readonly #clock: Clock;
  readonly #alarm: Alarm;

  constructor(link: Link) {
    this.#link = link;
    this.#clock = link.mesh.environment.clock;
    this.#alarm = new Alarm(this.#clock, () => this.#onSilence());
  }

  onHeard(now: number): void {
    this.heardAt = now;
    this.#alarm.setAt(now + this.#intervalMs());
  }

  /** Call for what an application sends unreliably, since no missing ack will show that the peer is gone. */
  onUnacknowledgedSend(): void {
    if (this.#clock.now() - this.heardAt > DOUBT_AFTER_MS) this.#link.pathFinder.check();
    this.#link.dialer.hurry();
  }

  stop(): void {
    this.#alarm.stop();
  }

  #intervalMs(): number {
    const { channels } = this.#link;
    const quietMs = this.heardAt - channels.lastActivityAt;

    for (const { withinMs, intervalMs } of AFTER_TRAFFIC) {
      if (quietMs < withinMs && channels.size > 0) return Math.max(intervalMs, 4 * this.#link.patienceMs);
    }

    if (channels.size > 0 && this.#link.pipe?.carrier) return Math.max(RELAYED_INTERVAL_MS, 4 * this.#link.patienceMs);

    // One round trip satisfies both ends, so they wait different times. The dialler, likelier behind a NAT, goes first.
    return IDLE_INTERVAL_MS + (this.#link.isKept ? 0 : 2000) + (this.#link.session!.isOdd ? 0 : 1000);
  }

  #onSilence(): void {
    const now = this.#clock.now();
    if (now >= this.heardAt + SILENCE_LIMIT_MS) return this.#link.onSilent();

    this.#alarm.setAt(Math.min(now + IDLE_INTERVAL_MS, this.heardAt + SILENCE_LIMIT_MS));
    this.#link.pathFinder.check();
  }
}
