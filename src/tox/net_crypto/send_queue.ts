/**
 * Lossless packets from when they are queued until the peer has them. Numbers here do not wrap.
 * How fast to send is each side's own affair in Tox, so this uses BBR in place of the specification's rule.
 */

import type { Holding } from "../../base/budget.ts";
import { Bbr } from "../../congestion/bbr.ts";
import { SentPacket } from "../../congestion/delivery_rate.ts";
import { RttEstimator } from "../../congestion/rtt.ts";
import { MAX_PACKET_BYTES } from "./data_cipher.ts";
import { decodeRequest } from "./packet_request.ts";
import { MAX_HELD_PACKETS } from "./receive_queue.ts";

export const MAX_QUEUED_PACKETS = 16384;

/** What a bulk sender keeps waiting beyond the packets in flight. A message queued behind them waits for these. */
const READY_PACKETS = 128;
const MAX_SPARE_PACKETS = 4096;

/** Roughly what a queued packet takes, however short it is. */
const OUTGOING_BYTES = 1792;

/** However short memory is, a bulk sender may queue the first number of packets, and any sender the second. */
const MIN_BULK_PACKETS = 4;
const MIN_QUEUED_PACKETS = 16;

export class OutgoingPacket extends SentPacket {
  readonly buffer = new Uint8Array(MAX_PACKET_BYTES);
  number = 0;
  length = 0;
  wasResent = false;
}

const sparePackets: OutgoingPacket[] = [];

export class LosslessSendQueue {
  /** Every packet before this one has been acknowledged. */
  start = 0;

  /** The first packet that has never been sent. */
  unsent = 0;

  readonly roundTrip = new RttEstimator();

  readonly #congestion = new Bbr();
  readonly #packets = new Map<number, OutgoingPacket>();
  readonly #lost = new Set<OutgoingPacket>();
  readonly #memory: Holding | undefined;
  #end = 0;
  #mustProbe = false;
  #newestArrivalSentAt = -Infinity;
  #sampleMs = Infinity;

  constructor(memory?: Holding) {
    this.#memory = memory;
  }

  get room(): number {
    // Bulk stops well before `add` would refuse, which leaves room for messages.
    const isShort = this.#memory?.allows(4 * READY_PACKETS * OUTGOING_BYTES) === false;
    if (isShort) return Math.max(0, MIN_BULK_PACKETS - (this.#end - this.start));

    const waiting = this.#end - this.unsent;
    return Math.max(0, Math.min(READY_PACKETS - waiting, MAX_HELD_PACKETS - (this.#end - this.start)));
  }

  get isIdle(): boolean {
    return this.start === this.unsent;
  }

  /** When the next packet may leave: a time, perhaps past, or Infinity if that depends on something else. */
  get nextSendAt(): number {
    if (this.peek() === undefined) return Infinity;
    return this.#mustProbe ? 0 : this.#congestion.nextSendAt;
  }

  add(packet: Uint8Array, rest: Uint8Array): number | undefined {
    if (this.#end - this.start >= MAX_QUEUED_PACKETS) return undefined;
    if (this.#packets.size >= MIN_QUEUED_PACKETS && this.#memory?.allows(OUTGOING_BYTES) === false) return undefined;

    this.#memory?.add(OUTGOING_BYTES);

    const outgoing = sparePackets.pop() ?? new OutgoingPacket();
    outgoing.buffer.set(packet);
    outgoing.buffer.set(rest, packet.length);
    outgoing.length = packet.length + rest.length;
    outgoing.number = this.#end;

    this.#packets.set(this.#end, outgoing);
    return this.#end++;
  }

  /** The packet whose turn it is. Lost ones come first. */
  peek(): OutgoingPacket | undefined {
    if (this.#lost.size > 0) return this.#lost.values().next().value;
    return this.unsent - this.start < MAX_HELD_PACKETS ? this.#packets.get(this.unsent) : undefined;
  }

  markSent(packet: OutgoingPacket, bytes: number, now: number): void {
    packet.wasResent = this.#lost.size > 0 && this.#lost.delete(packet);
    this.unsent = Math.max(this.unsent, packet.number + 1);
    this.#mustProbe = false;
    this.#congestion.onSent(packet, bytes, now);
  }

  /** The sender has been offered room, and has nothing more. */
  noteIfStarved(): void {
    if (this.unsent === this.#end && this.#congestion.nextSendAt < Infinity) this.#congestion.onAppLimited();
  }

  /** Takes the number that heads every data packet. Returns false if the peer claims a packet that was never sent. */
  acknowledge(wireNumber: number, now: number): boolean {
    const count = (wireNumber - this.start) >>> 0;

    // Behind `start`, it is an old acknowledgement on a packet that was overtaken.
    if (count > this.unsent - this.start) return count >= 2 ** 31;
    if (count === 0) return true;

    for (const end = this.start + count; this.start < end; this.start++) this.#arrive(this.start, now);
    this.#endAcknowledgement(now);
    return true;
  }

  applyRequest(wireNumber: number, list: Uint8Array, now: number): void {
    if (list.length === 0 || wireNumber !== this.start >>> 0) return;

    const missing: OutgoingPacket[] = [];

    decodeRequest(list, { expected: this.start, end: this.unsent }, (number, hasArrived) => {
      const packet = this.#packets.get(number);
      if (hasArrived) this.#arrive(number, now);
      else if (packet?.isInFlight) missing.push(packet);
    });

    this.#endAcknowledgement(now);

    // A request also names packets that are merely still on their way.
    const { smoothedMs, timeoutMs } = this.roundTrip;
    const lostIfSentBefore = Math.max(this.#newestArrivalSentAt - smoothedMs / 8, now - timeoutMs);
    for (const packet of missing) if (packet.sentAt < lostIfSentBefore) this.#lose(packet);
  }

  /** Nothing has been acknowledged for too long. Sending the oldest packet again draws a request, which says why. */
  timeOut(): void {
    const packet = this.#packets.get(this.start);
    if (packet?.isInFlight) this.#lose(packet);

    this.#mustProbe = this.#lost.size > 0;
  }

  /** Packets take another way now, of which nothing is known. */
  forgetRoute(): void {
    this.#congestion.reset();
    this.roundTrip.reset();
  }

  #arrive(number: number, now: number): void {
    const packet = this.#packets.get(number);
    if (packet === undefined) return;

    this.#packets.delete(number);
    this.#memory?.add(-OUTGOING_BYTES);
    if (!packet.isInFlight) this.#lost.delete(packet);
    this.#congestion.onDelivered(packet, now);

    if (!packet.wasResent) {
      this.#newestArrivalSentAt = Math.max(this.#newestArrivalSentAt, packet.sentAt);

      // libtoxcore acknowledges at most every 50 ms. Timing the oldest packet makes that wait part of the round trip.
      if (this.#sampleMs === Infinity) this.#sampleMs = now - packet.sentAt;
    }

    if (sparePackets.length < MAX_SPARE_PACKETS) sparePackets.push(packet);
  }

  #endAcknowledgement(now: number): void {
    if (this.#sampleMs < Infinity) this.roundTrip.sample(this.#sampleMs);

    this.#congestion.onAcknowledged(now, this.#sampleMs);
    this.#sampleMs = Infinity;
  }

  #lose(packet: OutgoingPacket): void {
    this.#congestion.onLost(packet);
    this.#lost.add(packet);
  }
}
