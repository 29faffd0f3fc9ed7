/** Accepted connections that have not been answered yet, and so may be anybody's. */

import type { Clock, Timer } from "../../src/base/clock.ts";

/** Past either of these, the one that has waited longest is shed, so that a flood cannot lock newcomers out. */
export const MAX_WAITING = 512;
export const MAX_WAITING_PER_ADDRESS = 128;

export const WAITING_LIFE_MS = 10_000;

export class Lobby<Guest> {
  readonly #clock: Clock;
  readonly #shed: (guest: Guest) => void;
  readonly #limits: { total: number; perAddress: number };

  /** Oldest first. */
  readonly #waiting = new Map<Guest, { ip: string; timer: Timer }>();
  readonly #byAddress = new Map<string, Set<Guest>>();

  /** `shed` must call `leave`. */
  constructor(
    clock: Clock,
    shed: (guest: Guest) => void,
    limits = { total: MAX_WAITING, perAddress: MAX_WAITING_PER_ADDRESS },
  ) {
    this.#limits = limits;
    this.#clock = clock;
    this.#shed = shed;
  }

  enter(guest: Guest, ip: string): void {
    const neighbours = this.#byAddress.get(ip) ?? new Set();

    if (neighbours.size >= this.#limits.perAddress) this.#shed(neighbours.values().next().value!);
    if (this.#waiting.size >= this.#limits.total) this.#shed(this.#waiting.keys().next().value!);

    this.#byAddress.set(ip, neighbours.add(guest));
    this.#waiting.set(guest, { ip, timer: this.#clock.after(WAITING_LIFE_MS, () => this.#shed(guest)) });
  }

  leave(guest: Guest): void {
    const place = this.#waiting.get(guest);
    if (place === undefined) return;

    const neighbours = this.#byAddress.get(place.ip)!;
    neighbours.delete(guest);
    if (neighbours.size === 0) this.#byAddress.delete(place.ip);

    place.timer.cancel();
    this.#waiting.delete(guest);
  }
}
