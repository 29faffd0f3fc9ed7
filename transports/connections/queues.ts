/** The unsent bytes of one transport's connections, as they draw on the mesh's budget for queues. */

import { Priority } from "../../src/access/grant.ts";
import { type Budget, type Holding, KIB, openAccount } from "../../src/base/budget.ts";
import type { Clock } from "../../src/base/clock.ts";
import type { Connection } from "./connection.ts";

/** Past this a batch is dropped, as a full router queue would drop it. */
export const MAX_QUEUED_BYTES = 1024 * KIB;

/** Looking at every connection is costly, so a shortage causes it only this often. */
const MIN_REVIEW_INTERVAL_MS = 100;

export interface QueueOwner<Entry> {
  /** Gives a way to find the highest priority among the links that use a connection. */
  priorities(): (entry: Entry) => Priority;

  /** Closes a connection, and calls `forget`. */
  shed(entry: Entry): void;
}

export class Queues<Entry extends { readonly connection: Connection }> {
  readonly #budget: Budget;
  readonly #clock: Clock;
  readonly #owner: QueueOwner<Entry>;

  /** Each holds the most that its queue has reached since the last review, so most sends change nothing. */
  readonly #accounts = new Map<Entry, Holding>();
  #reviewedAt = -Infinity;

  constructor(budget: Budget, clock: Clock, owner: QueueOwner<Entry>) {
    this.#budget = budget;
    this.#clock = clock;
    this.#owner = owner;
  }

  /** Whether the connection may be given this many more bytes. */
  admit(entry: Entry, bytes: number): boolean {
    const wanted = entry.connection.queued + bytes;
    if (wanted > MAX_QUEUED_BYTES) return false;

    let account = this.#accounts.get(entry);
    if (account === undefined) this.#accounts.set(entry, account = openAccount(this.#budget));
    if (wanted <= account.bytes || account.take(wanted - account.bytes)) return true;
    if (this.#clock.now() - this.#reviewedAt < MIN_REVIEW_INTERVAL_MS) return false;

    this.settle();
    if (wanted <= this.#budget.floorBytes) this.#makeRoom(entry, () => account.allows(bytes));
    return account.take(bytes);
  }

  /** Gives back what has been sent since it was counted. */
  settle(): void {
    this.#reviewedAt = this.#clock.now();
    for (const [{ connection }, account] of this.#accounts) account.add(connection.queued - account.bytes);
  }

  forget(entry: Entry): void {
    this.#accounts.get(entry)?.close();
    this.#accounts.delete(entry);
  }

  /** Even the floors are used up. The longest queues go, and those of a lower priority before any other. */
  #makeRoom(asker: Entry, hasRoom: () => boolean): void {
    if (hasRoom()) return;

    const priorityOf = this.#owner.priorities();
    const own = priorityOf(asker);
    if (own === Priority.lowest) return;

    const weakestFirst = [...this.#accounts.keys()]
      .filter((entry) => priorityOf(entry) <= own)
      .filter((entry) => entry.connection.queued > (priorityOf(entry) < own ? 0 : asker.connection.queued))
      .sort((left, right) => priorityOf(left) - priorityOf(right) || right.connection.queued - left.connection.queued);

    for (const entry of weakestFirst) {
      if (this.#budget.limitBytes - this.#budget.usedBytes >= this.#budget.floorBytes) return;
      this.#owner.shed(entry);
    }
  }
}
