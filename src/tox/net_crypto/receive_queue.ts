/** Puts lossless packets back in order, and knows which are missing. Numbers here do not wrap. */

import type { Holding } from "../../base/budget.ts";
import { encodeRequest } from "./packet_request.ts";

/** The protocol's window. A number further ahead than this is a packet from the past. */
const WINDOW_PACKETS = 32768;

/** What we hold while waiting for an earlier packet. Further ones are dropped, and asked for again. */
export const MAX_HELD_PACKETS = 8192;

/** Roughly what holding a packet costs besides its content. */
const PACKET_OVERHEAD_BYTES = 256;

export class LosslessReceiveQueue {
  expected = 0;

  readonly #deliver: (packet: Uint8Array) => void;
  readonly #held = new Map<number, Uint8Array>();
  readonly #memory: Holding | undefined;
  #end = 0;

  constructor(deliver: (packet: Uint8Array) => void, memory?: Holding) {
    this.#memory = memory;
    this.#deliver = deliver;
  }

  get hasGaps(): boolean {
    return this.#end > this.expected;
  }

  /** The peer has sent every packet before this one. */
  noteEnd(wireNumber: number): void {
    const ahead = (wireNumber - this.expected) >>> 0;
    if (ahead <= WINDOW_PACKETS) this.#end = Math.max(this.#end, this.expected + Math.min(ahead, MAX_HELD_PACKETS));
  }

  /** `packet` is only lent. */
  add(wireNumber: number, packet: Uint8Array): void {
    const ahead = (wireNumber - this.expected) >>> 0;
    if (ahead >= MAX_HELD_PACKETS) return;

    this.#end = Math.max(this.#end, this.expected + ahead + 1);

    if (ahead > 0) {
      if (this.#held.has(this.expected + ahead)) return;
      if (this.#memory?.take(packet.length + PACKET_OVERHEAD_BYTES) === false) return;

      this.#held.set(this.expected + ahead, packet.slice());
      return;
    }

    for (let next: Uint8Array | undefined = packet; next !== undefined; next = this.#takeHeld()) {
      this.expected++;
      this.#deliver(next);
    }
  }

  request(limit: number): Uint8Array {
    return encodeRequest(this.expected, this.#missing(), limit);
  }

  #takeHeld(): Uint8Array | undefined {
    if (this.#held.size === 0) return undefined;

    const packet = this.#held.get(this.expected);
    this.#held.delete(this.expected);
    if (packet) this.#memory?.add(-packet.length - PACKET_OVERHEAD_BYTES);
    return packet;
  }

  *#missing(): Generator<number> {
    for (let number = this.expected; number < this.#end; number++) if (!this.#held.has(number)) yield number;

    // The format says nothing of packets after the last one named. Naming the next lets the sender count them.
    if (this.#held.has(this.#end - 1)) yield this.#end;
  }
}
