/** Packets that wait for one slow line. Each sender has its own queue, and the senders take turns. */

import { equalBytes } from "../src/base/bytes.ts";
import type { Drops } from "../src/base/drops.ts";

const MAX_SENDERS = 16;
const MAX_PACKETS_PER_SENDER = 16;

/** After this long, a packet's sender has resent it or given up. */
const MAX_WAIT_MS = 15_000;

/** A board remembers an invite for only two callers, so an invite and its link request must share a turn. */
const PACKETS_PER_TURN = 3;

interface Waiting {
  readonly packet: Uint8Array;
  readonly since: number;
}

export class Turns<Sender> {
  readonly #drops: Drops;

  /** The queues stand in the order of their turns. None is empty. */
  readonly #queues = new Map<Sender, Waiting[]>();
  #takenThisTurn = 0;

  constructor(drops: Drops) {
    this.#drops = drops;
  }

  /** Copies the packet, unless the same one is waiting: handshakes are resent faster than a board deals with them. */
  add(sender: Sender, packet: Uint8Array, now: number): void {
    const queue = this.#queues.get(sender) ?? [];
    if (queue.some((waiting) => equalBytes(waiting.packet, packet))) return;

    const isFull = queue.length === 0 ? this.#queues.size >= MAX_SENDERS : queue.length >= MAX_PACKETS_PER_SENDER;
    if (isFull) return this.#drops.count("board_queue_full");

    queue.push({ packet: packet.slice(), since: now });
    this.#queues.set(sender, queue);
  }

  take(now: number): { sender: Sender; packet: Uint8Array } | undefined {
    for (const [sender, queue] of this.#queues) {
      while (queue.length > 0 && now - queue[0].since > MAX_WAIT_MS) {
        queue.shift();
        this.#drops.count("board_queue_stale");
      }

      const waiting = queue.shift();

      if (queue.length === 0 || ++this.#takenThisTurn >= PACKETS_PER_TURN) {
        this.#takenThisTurn = 0;
        this.#queues.delete(sender);
        if (queue.length > 0) this.#queues.set(sender, queue);
      }

      if (waiting) return { sender, packet: waiting.packet };
    }

    return undefined;
  }

  keepOnly(isWanted: (sender: Sender) => boolean): void {
    for (const sender of this.#queues.keys()) if (!isWanted(sender)) this.#queues.delete(sender);
  }
}
