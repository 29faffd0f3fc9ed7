/** Lossless packets from when they are queued until the peer has them. Numbers here do not wrap. */

import { MAX_PACKET_BYTES } from "../friends/types.ts";
import { decodeRequest } from "./packet_request.ts";
import { MAX_HELD_PACKETS } from "./receive_queue.ts";

export const MAX_QUEUED_PACKETS = 16384;

const INITIAL_WINDOW = 32;
const MIN_WINDOW = 8;
const MAX_WINDOW = 2048;

/** Kept ready beyond the window, so that a sender which waits for room does not leave it idle. */
const READY_PACKETS = 256;
const MAX_SPARE_BUFFERS = 4096;

const spareBuffers: Uint8Array[] = [];

export interface Outgoing {
  readonly number: number;
  readonly buffer: Uint8Array;
  readonly length: number;
  state: "queued" | "sent" | "lost";
  sentAt: number;
  wasResent: boolean;
}

export class SendQueue {
  /** Every packet before this one has been acknowledged. */
  start = 0;

  /** The first packet that has never been sent. */
  unsent = 0;

  roundTripMs = 100;

  readonly #packets = new Map<number, Outgoing>();
  readonly #lost = new Set<Outgoing>();
  #end = 0;
  #inFlight = 0;
  #window = INITIAL_WINDOW;
  #threshold = Infinity;
  #reducedAt = -Infinity;
  #newestArrivalSentAt = -Infinity;

  get room(): number {
    return Math.max(
      0,
      Math.min(READY_PACKETS - (this.#end - this.unsent), MAX_HELD_PACKETS - (this.#end - this.start)),
    );
  }

  get isIdle(): boolean {
    return this.start === this.unsent;
  }

  add(packet: Uint8Array, rest: Uint8Array): number | undefined {
    if (this.#end - this.start >= MAX_QUEUED_PACKETS) return undefined;

    const buffer = spareBuffers.pop() ?? new Uint8Array(MAX_PACKET_BYTES);
    buffer.set(packet);
    buffer.set(rest, packet.length);

    const length = packet.length + rest.length;
    this.#packets.set(this.#end, { number: this.#end, buffer, length, state: "queued", sentAt: 0, wasResent: false });
    return this.#end++;
  }

  /** Up to `limit` packets that may leave now, lost ones first. Call `markSent` for each that does. */
  due(limit: number): Outgoing[] {
    const count = Math.min(limit, Math.floor(this.#window) - this.#inFlight);
    const end = Math.min(this.#end, this.start + MAX_HELD_PACKETS);
    const packets = this.#lost.values().take(Math.max(0, count)).toArray();

    for (let number = this.unsent; number < end && packets.length < count; number++) {
      packets.push(this.#packets.get(number)!);
    }

    return packets;
  }

  markSent(packet: Outgoing, now: number): void {
    packet.wasResent = this.#lost.delete(packet);
    packet.state = "sent";
    packet.sentAt = now;
    this.unsent = Math.max(this.unsent, packet.number + 1);
    this.#inFlight++;
  }

  /** False if the peer claims to have a packet that was never sent. */
  acknowledge(wireNumber: number, now: number): boolean {
    const count = (wireNumber - this.start) >>> 0;

    // Behind `start`, it is an old acknowledgement on a packet that was overtaken.
    if (count > this.unsent - this.start) return count >= 2 ** 31;

    let newest: Outgoing | undefined;
    for (const end = this.start + count; this.start < end; this.start++) newest = this.#arrive(this.start) ?? newest;

    if (newest !== undefined && !newest.wasResent) this.roundTripMs += (now - newest.sentAt - this.roundTripMs) / 4;
    return true;
  }

  applyRequest(wireNumber: number, list: Uint8Array, now: number): void {
    if (wireNumber !== this.start >>> 0) return;

    const missing: Outgoing[] = [];

    decodeRequest(list, { expected: this.start, end: this.unsent }, (number, hasArrived) => {
      const packet = this.#packets.get(number);
      if (hasArrived) this.#arrive(number);
      else if (packet?.state === "sent") missing.push(packet);
    });

    for (const packet of missing) {
      const isOvertaken = packet.sentAt < this.#newestArrivalSentAt - this.roundTripMs / 8;
      if (isOvertaken || now - packet.sentAt > 1.25 * this.roundTripMs) this.#lose(packet, now);
    }
  }

  /** Nothing has been acknowledged for too long. */
  timeOut(now: number): void {
    const packet = this.#packets.get(this.start);
    if (packet?.state === "sent") this.#lose(packet, now);
  }

  #arrive(number: number): Outgoing | undefined {
    const packet = this.#packets.get(number);
    if (packet === undefined) return undefined;

    if (packet.state === "sent") this.#inFlight--;
    else this.#lost.delete(packet);

    this.#packets.delete(number);
    this.#newestArrivalSentAt = Math.max(this.#newestArrivalSentAt, packet.sentAt);
    this.#window = Math.min(MAX_WINDOW, this.#window + (this.#window < this.#threshold ? 1 : 4 / this.#window));
    if (spareBuffers.length < MAX_SPARE_BUFFERS) spareBuffers.push(packet.buffer);
    return packet;
  }

  #lose(packet: Outgoing, now: number): void {
    packet.state = "lost";
    this.#lost.add(packet);
    this.#inFlight--;
    if (packet.sentAt <= this.#reducedAt) return;

    this.#reducedAt = now;
    this.#window = this.#threshold = Math.max(MIN_WINDOW, 0.7 * this.#window);
  }
}
