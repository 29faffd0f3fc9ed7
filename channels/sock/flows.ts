/** UDP has no end to a conversation, so the state that each one needs expires. */

import { Alarm, type Clock } from "../../src/base/clock.ts";
import { FairPool } from "../../src/base/fair_pool.ts";

/** An idle flow lasts as long as RFC 4787 asks of a NAT. */
export const FLOW_LIFE_MS = 120_000;

/** A flow may hold a socket, and the usual limit on descriptors is 1,024. */
export const MAX_FLOWS = 512;

export interface UdpFlow {
  close(): void;
}

export class Flows<Key, Value extends UdpFlow> {
  readonly #clock: Clock;
  readonly #lifeMs: number;
  readonly #alarm: Alarm;

  /** The flow that has been idle longest comes first. */
  readonly #entries = new Map<Key, { flow: Value; party: string; usedAt: number }>();

  constructor(clock: Clock, lifeMs = FLOW_LIFE_MS) {
    this.#clock = clock;
    this.#lifeMs = lifeMs;
    this.#alarm = new Alarm(clock, () => this.#expire());
  }

  /** Gives the flow, if it is there, and starts its idle time afresh. */
  use(key: Key): Value | undefined {
    const entry = this.#entries.get(key);
    if (entry === undefined) return undefined;

    entry.usedAt = this.#clock.now();
    this.#entries.delete(key);
    this.#entries.set(key, entry);
    return entry.flow;
  }

  /** If there are too many, the party that has the most loses its longest idle. */
  add(key: Key, flow: Value, party = ""): Value {
    if (this.#entries.size >= MAX_FLOWS) this.remove(this.#mostSpare());
    if (this.#entries.size === 0) this.#alarm.setAfter(this.#lifeMs);

    this.#entries.set(key, { flow, party, usedAt: this.#clock.now() });
    return flow;
  }

  /** Closes the flow, if it is there. Its `close` may call this again. */
  remove(key: Key): void {
    const entry = this.#entries.get(key);

    this.#entries.delete(key);
    if (this.#entries.size === 0) this.#alarm.stop();
    entry?.flow.close();
  }

  close(): void {
    for (const key of [...this.#entries.keys()]) this.remove(key);
  }

  #mostSpare(): Key {
    const pool = new FairPool<Key>();

    for (const [key, { party }] of this.#entries) pool.add(key, party);
    return pool.heaviest()!;
  }

  #expire(): void {
    for (const [key, { usedAt }] of this.#entries) {
      if (usedAt + this.#lifeMs > this.#clock.now()) return this.#alarm.setAt(usedAt + this.#lifeMs);
      this.remove(key);
    }
  }
}
