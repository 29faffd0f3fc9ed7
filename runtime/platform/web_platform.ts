/** The real clock and random source. Only web APIs are used, so a browser can import this too. */

import type { Clock, Timer } from "../../src/base/clock.ts";
import { pooledRandom, type Random } from "../../src/base/random.ts";

/** `setTimeout` takes a longer delay to mean none at all. */
const MAX_TIMEOUT_MS = 2 ** 31 - 1;

const settled = Promise.resolve();

/** Callbacks for `soon`. One microtask runs them all, with those that they add, so one `await` outlasts them. */
const waiting: (() => void)[] = [];

function runWaiting(): void {
  for (let index = 0; index < waiting.length; index++) {
    try {
      waiting[index]();
    } catch (error) {
      reportError(error);
    }
  }

  while (waiting.length > 0) waiting.pop();
}

export const systemClock: Clock = {
  now: () => performance.now(),

  wall: () => Date.now(),

  after(delayMs: number, callback: () => void): Timer {
    let timeout: ReturnType<typeof setTimeout>;

    function wait(remainingMs: number): void {
      timeout = remainingMs > MAX_TIMEOUT_MS
        ? setTimeout(() => wait(remainingMs - MAX_TIMEOUT_MS), MAX_TIMEOUT_MS)
        : setTimeout(callback, Math.ceil(remainingMs));
    }

    wait(delayMs);
    return { cancel: () => clearTimeout(timeout) };
  },

  soon(callback: () => void): void {
    if (waiting.push(callback) === 1) settled.then(runWaiting);
  },
};

export const systemRandom: Random = pooledRandom((pool) => crypto.getRandomValues(pool));
