/** Requests that await a response, by random id: the specification's "ping array", with a timeout that adapts. */

import { encodeHex } from "../base/bytes.ts";
import type { Timer } from "../base/clock.ts";
import type { Environment } from "../base/environment.ts";
import { randomBytes } from "../base/random.ts";

export const REQUEST_ID_BYTES = 8;

const MAX_REQUESTS = 2048;
const REQUEST_LIFETIME_MS = 10_000;
const MAX_PATIENCE_MS = 5000;

interface PendingRequest<Value> {
  readonly value: Value;
  readonly sentAt: number;
  readonly timer: Timer;
}

export class Requests<Value> {
  readonly #environment: Environment;
  readonly #minPatienceMs: number;
  readonly #pending = new Map<string, PendingRequest<Value>>();
  #roundTripMs: number;
  #isClosed = false;

  constructor(environment: Environment, minPatienceMs: number) {
    this.#environment = environment;
    this.#minPatienceMs = minPatienceMs;
    this.#roundTripMs = minPatienceMs;
  }

  /** Returns the id to send. `onOverdue` runs when a response should have come; a later one still counts. */
  add(value: Value, onOverdue: () => void): Uint8Array {
    const { clock, random } = this.#environment;
    const id = randomBytes(random, REQUEST_ID_BYTES);
    const patience = Math.min(MAX_PATIENCE_MS, Math.max(this.#minPatienceMs, 2.5 * this.#roundTripMs));

    const timer = clock.after(patience, () => this.#isClosed || onOverdue());

    this.#forgetOldest();
    this.#pending.set(encodeHex(id), { value, sentAt: clock.now(), timer });
    return id;
  }

  get(id: Uint8Array): Value | undefined {
    const pending = this.#pending.get(encodeHex(id));
    return pending && this.#age(pending) < REQUEST_LIFETIME_MS ? pending.value : undefined;
  }

  /** Call once the response has proved genuine, so that a forged one cannot use up the id. */
  settle(id: Uint8Array): void {
    const name = encodeHex(id);
    const pending = this.#pending.get(name);
    if (pending === undefined) return;

    this.#pending.delete(name);
    pending.timer.cancel();
    this.#roundTripMs += (this.#age(pending) - this.#roundTripMs) / 4;
  }

  close(): void {
    this.#isClosed = true;
    for (const { timer } of this.#pending.values()) timer.cancel();
    this.#pending.clear();
  }

  #age(pending: PendingRequest<Value>): number {
    return this.#environment.clock.now() - pending.sentAt;
  }

  /** A request that is pushed out keeps its timer, so that its sender still hears that it failed. */
  #forgetOldest(): void {
    for (const [name, pending] of this.#pending) {
      if (this.#pending.size < MAX_REQUESTS && this.#age(pending) < REQUEST_LIFETIME_MS) return;
      this.#pending.delete(name);
    }
  }
}
