/** Token buckets: one alone, and a bounded table of them. Neither needs a timer. */

import { BoundedMap } from "./bounded_map.ts";

/** Allows `perSecond` units on average, and `burst` at once. */
export class TokenBucket {
  readonly #perMs: number;
  readonly #burst: number;
  #tokens: number;
  #updatedAt = -Infinity;

  constructor(perSecond: number, burst: number) {
    this.#perMs = perSecond / 1000;
    this.#burst = burst;
    this.#tokens = burst;
  }

  /** The units that are there, or the debt as a negative number. */
  balance(now: number): number {
    this.#tokens = Math.min(this.#burst, this.#tokens + (now - this.#updatedAt) * this.#perMs);
    this.#updatedAt = now;
    return this.#tokens;
  }

  /** Takes the units if they are all there. `now` is in milliseconds. */
  take(now: number, units = 1): boolean {
    if (this.balance(now) < units) return false;

    this.#tokens -= units;
    return true;
  }

  /** Takes units whose number is only known afterwards. The bucket may go into debt. */
  charge(units: number): void {
    this.#tokens -= units;
  }
}

/** A bucket for each source. Past `sources`, the one that was least recently seen is forgotten. */
export class RateLimiter {
  readonly #buckets: BoundedMap<string, TokenBucket>;
  readonly #perSecond: number;
  readonly #burst: number;

  constructor(limits: { perSecond: number; burst: number; sources: number }) {
    this.#buckets = new BoundedMap(limits.sources);
    this.#perSecond = limits.perSecond;
    this.#burst = limits.burst;
  }

  take(source: string, now: number, units = 1): boolean {
    const bucket = this.#buckets.get(source) ?? new TokenBucket(this.#perSecond, this.#burst);
    this.#buckets.set(source, bucket);
    return bucket.take(now, units);
  }
}
