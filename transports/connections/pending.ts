/** Accepted connections that have not been answered yet, and so may be anybody's. */

import type { Clock, Timer } from "../../src/base/clock.ts";

/** Past either limit, the connection that has waited longest is shed, so that a flood cannot lock newcomers out. */
export const MAX_WAITING = 512;
export const MAX_WAITING_PER_ADDRESS = 128;

export const WAITING_LIFE_MS = 10_000;

export class PendingConnections<Item> {
  readonly #clock: Clock;
  readonly #shed: (connection: Item) => void;
  readonly #limits: { total: number; perAddress: number };

  /** The oldest comes first. */
  readonly #waiting = new Map<Item, { ip: string; timer: Timer }>();
  readonly #byAddress = new Map<string, Set<Item>>();

  /** `shed` must call `leave`. */
  constructor(
    clock: Clock,
    shed: (connection: Item) => void,
    limits = { total: MAX_WAITING, perAddress: MAX_WAITING_PER_ADDRESS },
  ) {
    this.#limits = limits;
    this.#clock = clock;
    this.#shed = shed;
  }

  enter(connection: Item, ip: string): void {
    const neighbours = this.#byAddress.get(ip) ?? new Set();

    if (neighbours.size >= this.#limits.perAddress) this.#shed(neighbours.values().next().value!);
    if (this.#waiting.size >= this.#limits.total) this.#shed(this.#waiting.keys().next().value!);

    this.#byAddress.set(ip, neighbours.add(connection));
    this.#waiting.set(connection, { ip, timer: this.#clock.after(WAITING_LIFE_MS, () => this.#shed(connection)) });
  }

  leave(connection: Item): void {
    const place = this.#waiting.get(connection);
    if (place === undefined) return;

    const neighbours = this.#byAddress.get(place.ip)!;
    neighbours.delete(connection);
    if (neighbours.size === 0) this.#byAddress.delete(place.ip);

    place.timer.cancel();
    this.#waiting.delete(connection);
  }
}
