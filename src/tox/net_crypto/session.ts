/** The data packets of one session: lossless and lossy delivery, acknowledgements and packet requests. */

import type { Address } from "../../address.ts";
import { dataView, NO_BYTES } from "../../bytes.ts";
import { Alarm } from "../../clock.ts";
import { MAX_BATCH_BYTES } from "../../network.ts";
import { type Context, MAX_DATAGRAM_BYTES } from "../context.ts";
import { MAX_PACKET_BYTES } from "../friends/types.ts";
import { type DataCipher, PLAIN_AT } from "./data_cipher.ts";
import { ReceiveQueue } from "./receive_queue.ts";
import type { Routes } from "./routes.ts";
import { type Outgoing, SendQueue } from "./send_queue.ts";

const REQUEST_ID = 1;
const KILL_ID = 2;
const FIRST_LOSSLESS_ID = 16;
const FIRST_LOSSY_ID = 192;
const LAST_LOSSY_ID = 254;

/** Two numbers come before the payload: the packet that the sender expects next, and this packet's own. */
const PAYLOAD_AT = PLAIN_AT + 8;

/** Zeros in front of the payload hide its exact length. */
const PADDING_STEP = 8;

const BATCH_PACKETS = Math.floor(MAX_BATCH_BYTES / MAX_DATAGRAM_BYTES);

/** Within the 8 s after which libtoxcore stops using UDP, even if one is lost. */
const HEARTBEAT_MS = 3500;

const MIN_PROBE_MS = 20;

/** Sending is synchronous and sockets only borrow, so all sessions can share one buffer. */
const batch = new Uint8Array(MAX_BATCH_BYTES);
const batchView = dataView(batch);

export interface SessionListener {
  /** A packet has decrypted. It came by UDP from this address, or else by a relay. */
  onGenuine(from: Address | undefined): void;

  onPacket(packet: Uint8Array): void;
  onAcknowledged(): void;
  onKilled(): void;
}

export class Session {
  heardAt: number;

  readonly #context: Context;
  readonly #cipher: DataCipher;
  readonly #routes: Routes;
  readonly #listener: SessionListener;
  readonly #outgoing = new SendQueue();
  readonly #incoming: ReceiveQueue;
  readonly #alarm: Alarm;
  #isFlushPending = false;
  #owesRequest = false;
  #isBlocked = false;
  #reportedStart = 0;
  #sentAt = 0;
  #progressAt = 0;
  #probes = 0;
  #isClosed = false;

  constructor(context: Context, parts: { cipher: DataCipher; routes: Routes }, listener: SessionListener) {
    this.heardAt = context.clock.now();
    this.#context = context;
    this.#cipher = parts.cipher;
    this.#routes = parts.routes;
    this.#listener = listener;
    this.#incoming = new ReceiveQueue((packet) => this.#isClosed || listener.onPacket(packet));
    this.#alarm = new Alarm(context.clock, () => this.#onAlarm());
  }

  get room(): number {
    return this.#outgoing.room;
  }

  sendLossless(packet: Uint8Array, rest = NO_BYTES): number | undefined {
    checkPacket(packet, rest, [FIRST_LOSSLESS_ID, FIRST_LOSSY_ID - 1]);

    this.#flushSoon();
    return this.#outgoing.add(packet, rest);
  }

  sendLossy(packet: Uint8Array, rest = NO_BYTES): boolean {
    checkPacket(packet, rest, [FIRST_LOSSY_ID, LAST_LOSSY_ID]);

    const bytes = this.#sealLossy(packet, rest);
    return this.#routes.sendBatch(bytes, bytes.length) > 0;
  }

  isAcknowledged(packetNumber: number): boolean {
    return packetNumber < this.#outgoing.start;
  }

  /** Acknowledges what has arrived, and names what is missing. */
  sendRequest(): void {
    const list = this.#incoming.hasGaps ? this.#incoming.request(MAX_PACKET_BYTES - 1) : NO_BYTES;

    this.#owesRequest = false;
    this.#sentAt = this.#context.clock.now();
    this.#routes.sendSmall(this.#sealLossy(Uint8Array.of(REQUEST_ID), list));
  }

  /** Sends what can still go, and then says goodbye. */
  sendKill(): void {
    this.#sendLossless();
    if (this.#owesRequest) this.sendRequest();
    this.#routes.sendSmall(this.#sealLossy(Uint8Array.of(KILL_ID), NO_BYTES));
  }

  /** A route has opened, changed or drained. */
  resume(): void {
    this.#isBlocked = false;
    this.#owesRequest = true;
    this.#probes = 0;
    this.#flushSoon();
  }

  /** Decrypts in place. False if the packet is not of this session; it is then unchanged. */
  receive(packet: Uint8Array, from: Address | undefined): boolean {
    if (packet.length <= PAYLOAD_AT || !this.#cipher.open(packet)) return false;

    let start = PAYLOAD_AT;
    while (packet[start] === 0) start++;

    const now = this.#context.clock.now();
    const expected = readNumber(packet, PLAIN_AT);

    if (start === packet.length || !this.#outgoing.acknowledge(expected, now)) {
      this.#context.drops.count("tox_malformed");
      return true;
    }

    this.heardAt = now;
    this.#listener.onGenuine(from);
    if (!this.#isClosed) this.#handle(packet.subarray(start), expected, readNumber(packet, PLAIN_AT + 4));
    return true;
  }

  close(): void {
    this.#isClosed = true;
    this.#alarm.stop();
    this.#cipher.close();
  }

  #handle(payload: Uint8Array, expected: number, number: number): void {
    const id = payload[0];
    this.#flushSoon();

    if (id >= FIRST_LOSSLESS_ID && id < FIRST_LOSSY_ID) {
      this.#owesRequest = true;
      return this.#incoming.add(number, payload);
    }

    // In any other packet the number says how far the peer has sent, which reveals losses at the end of a run.
    const hadGaps = this.#incoming.hasGaps;
    this.#incoming.noteEnd(number);
    if (id === REQUEST_ID && !hadGaps && this.#incoming.hasGaps) this.#owesRequest = true;

    if (id === REQUEST_ID) this.#outgoing.applyRequest(expected, payload.subarray(1), this.heardAt);
    else if (id === KILL_ID) this.#onKill();
    else if (id >= FIRST_LOSSY_ID && id <= LAST_LOSSY_ID) this.#listener.onPacket(payload);
    else this.#context.drops.count("tox_malformed");
  }

  /** A last acknowledgement may have come just before, and its receipt must not be lost with the session. */
  #onKill(): void {
    this.#reportProgress();
    if (!this.#isClosed) this.#listener.onKilled();
  }

  /** One flush serves every packet that was queued or received in the same turn. */
  #flushSoon(): void {
    if (this.#isFlushPending) return;

    this.#isFlushPending = true;
    this.#context.clock.soon(() => this.#flush());
  }

  #flush(): void {
    this.#isFlushPending = false;
    if (this.#isClosed) return;

    if (this.#owesRequest) this.sendRequest();
    this.#sendLossless();
    this.#reportProgress();
    if (!this.#isClosed) this.#alarm.setAt(Math.min(this.#sentAt + HEARTBEAT_MS, this.#probeTime()));
  }

  #reportProgress(): void {
    if (this.#reportedStart === this.#outgoing.start) return;

    this.#reportedStart = this.#outgoing.start;
    this.#progressAt = this.#context.clock.now();
    this.#probes = 0;
    this.#listener.onAcknowledged();
  }

  #probeTime(): number {
    if (this.#outgoing.isIdle) return Infinity;

    const waitMs = Math.max(MIN_PROBE_MS, 2 * this.#outgoing.roundTripMs) * 2 ** this.#probes;
    return this.#progressAt + Math.min(HEARTBEAT_MS, waitMs);
  }

  #onAlarm(): void {
    const now = this.#context.clock.now();

    if (now >= this.#probeTime()) {
      this.#outgoing.timeOut(now);
      this.#progressAt = now;
      this.#probes++;
    }

    this.#isBlocked = false;
    this.#owesRequest = true;
    this.#flush();
  }

  #sendLossless(): void {
    while (!this.#isBlocked) {
      const packets = this.#outgoing.due(BATCH_PACKETS);
      if (packets.length === 0) return;

      this.#sendBatch(packets);
    }
  }

  /** Sends the leading packets that have one size. */
  #sendBatch(packets: Outgoing[]): void {
    const now = this.#context.clock.now();
    const size = packetSize(packets[0].length);
    let count = 0;

    for (; count < packets.length && packetSize(packets[count].length) === size; count++) {
      const { buffer, length, number } = packets[count];
      const end = (count + 1) * size;

      batch.set(length === buffer.length ? buffer : buffer.subarray(0, length), end - length);
      this.#seal(end - size, end, length, number);
    }

    if (this.#outgoing.isIdle) this.#progressAt = now;

    const sent = this.#routes.sendBatch(batch.subarray(0, count * size), size);
    for (const packet of packets.slice(0, sent)) this.#outgoing.markSent(packet, now);
    this.#isBlocked = sent < count;
  }

  #sealLossy(packet: Uint8Array, rest: Uint8Array): Uint8Array {
    const length = packet.length + rest.length;
    const size = packetSize(length);

    batch.set(packet, size - length);
    batch.set(rest, size - rest.length);
    this.#seal(0, size, length, this.#outgoing.unsent);
    return batch.subarray(0, size);
  }

  /** Completes the packet at `batch[start..end)`, whose last `length` bytes are its payload. */
  #seal(start: number, end: number, length: number, number: number): void {
    batchView.setUint32(start + PLAIN_AT, this.#incoming.expected);
    batchView.setUint32(start + PLAIN_AT + 4, number);
    batch.fill(0, start + PAYLOAD_AT, end - length);
    this.#cipher.seal(batch, start, end);
  }
}

function packetSize(payloadBytes: number): number {
  return PAYLOAD_AT + (MAX_PACKET_BYTES - payloadBytes) % PADDING_STEP + payloadBytes;
}

function readNumber(bytes: Uint8Array, at: number): number {
  return (bytes[at] << 24 | bytes[at + 1] << 16 | bytes[at + 2] << 8 | bytes[at + 3]) >>> 0;
}

function checkPacket(packet: Uint8Array, rest: Uint8Array, [firstId, lastId]: [number, number]): void {
  if (!(packet[0] >= firstId && packet[0] <= lastId)) {
    throw new RangeError(`Cannot send a Tox packet with id ${packet[0]}: it must be from ${firstId} to ${lastId}`);
  }

  if (packet.length + rest.length > MAX_PACKET_BYTES) {
    throw new RangeError(`Cannot send a Tox packet of ${packet.length + rest.length} bytes: ${MAX_PACKET_BYTES} fit`);
  }
}
