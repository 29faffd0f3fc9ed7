/** A clock that jumps to the next deadline, so that minutes of protocol time pass in milliseconds. */

import { setImmediate } from "node:timers";
import type { Clock, Timer } from "../../src/base/clock.ts";

interface Event {
  readonly time: number;
  readonly order: number;
  callback: (() => void) | undefined;
}

const WALL_START_MS = Date.UTC(2030, 0, 1);
const DEFAULT_LIMIT_MS = 600_000;

/** More events than this at one instant are a livelock. */
const MAX_EVENTS_PER_INSTANT = 1_000_000;

/** Virtual time. Nothing happens unless `advance`, `runUntil` or `run` is driving it. */
export class VirtualClock implements Clock {
  /** A binary heap, earliest first. */
  readonly #events: Event[] = [];
  #now = 0;
  #nextOrder = 0;
  #eventsThisInstant = 0;

  /** How many callbacks are waiting. Zero means that nothing is left running. */
  get pending(): number {
    return this.#events.filter(({ callback }) => callback !== undefined).length;
  }

  /** Virtual milliseconds since the start. */
  now(): number {
    return this.#now;
  }

  /** Virtual milliseconds since 1970. */
  wall(): number {
    return WALL_START_MS + Math.floor(this.#now);
  }

  /** Runs the callback once, after the virtual delay. */
  after(delayMs: number, callback: () => void): Timer {
    const event: Event = { time: this.#now + Math.max(0, delayMs), order: this.#nextOrder++, callback };
    this.#push(event);
    return { cancel: () => event.callback = undefined };
  }

  /** Runs the callback at this same instant, after what is already due. */
  soon(callback: () => void): void {
    this.after(0, callback);
  }

  /** Lets this much time pass. Promises do not settle meanwhile; `run` is for those. */
  advance(durationMs: number): void {
    const end = this.#now + durationMs;
    while (this.#nextTime() <= end) this.#step();
    this.#now = end;
  }

  /** Lets time pass until the condition holds, and returns how much did. Throws if it has not held within the limit. */
  runUntil(condition: () => boolean, limitMs: number = DEFAULT_LIMIT_MS): number {
    const start = this.#now;

    while (!condition()) {
      if (this.#nextTime() > start + limitMs) throw new Error(`Nothing met the condition in ${limitMs} virtual ms`);
      this.#step();
    }

    return this.#now - start;
  }

  /** Lets time pass until the promise settles. It must wait only for this clock, never for real I/O. */
  async run<Value>(promise: Promise<Value>, limitMs: number = DEFAULT_LIMIT_MS): Promise<Value> {
    const end = this.#now + limitMs;
    let settled = false;
    promise.then(() => settled = true, () => settled = true);

    while (true) {
      // Only a real turn of the event loop proves that every promise reaction has run.
      await new Promise((resolve) => setImmediate(resolve));
      if (settled) return promise;

      const time = this.#nextTime();
      if (time > end) throw new Error(`The promise did not settle in ${limitMs} virtual ms`);
      while (this.#nextTime() <= time) this.#step();
    }
  }

  /** A promise that settles after a virtual delay, for use inside `run`. */
  sleep(durationMs: number): Promise<void> {
    return new Promise((resolve) => void this.after(durationMs, resolve));
  }

  #nextTime(): number {
    while (this.#events.length > 0 && this.#events[0].callback === undefined) this.#pop();
    return this.#events[0]?.time ?? Infinity;
  }

  #step(): void {
    const event = this.#pop();
    const callback = event.callback!;
    event.callback = undefined;

    this.#eventsThisInstant = event.time > this.#now ? 0 : this.#eventsThisInstant + 1;
    if (this.#eventsThisInstant > MAX_EVENTS_PER_INSTANT) throw new Error("Livelock: virtual time is not moving");

    this.#now = Math.max(this.#now, event.time);
    callback();
  }

  #push(event: Event): void {
    const heap = this.#events;
    let index = heap.length;

    while (index > 0 && comesFirst(event, heap[(index - 1) >> 1])) {
      heap[index] = heap[(index - 1) >> 1];
      index = (index - 1) >> 1;
    }

    heap[index] = event;
  }

  #pop(): Event {
    const heap = this.#events;
    const first = heap[0];
    const last = heap.pop()!;
    if (heap.length === 0) return first;

    let index = 0;
    for (let child = 1; child < heap.length; child = index * 2 + 1) {
      if (child + 1 < heap.length && comesFirst(heap[child + 1], heap[child])) child++;
      if (!comesFirst(heap[child], last)) break;

      heap[index] = heap[child];
      index = child;
    }

    heap[index] = last;
    return first;
  }
}

function comesFirst(left: Event, right: Event): boolean {
  return left.time < right.time || (left.time === right.time && left.order < right.order);
}
