/** The data packets of one session: lossless and lossy delivery, acknowledgements and packet requests. */

import type { Address } from "../../base/address.ts";
import { type Holding, openAccount } from "../../base/budget.ts";
import { dataView, NO_BYTES } from "../../base/bytes.ts";
import { Alarm } from "../../base/clock.ts";
import { MAX_BATCH_BYTES } from "../../base/network.ts";
import { MAX_DATAGRAM_BYTES, type ToxContext } from "../context.ts";
import { type DataCipher, MAX_PACKET_BYTES, PLAIN_AT } from "./data_cipher.ts";
import { LosslessReceiveQueue } from "./receive_queue.ts";
import type { CryptoRoutes } from "./routes.ts";
import { LosslessSendQueue } from "./send_queue.ts";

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

/** This is within the 8 s after which libtoxcore stops using UDP, even if one heartbeat is lost. */
const HEARTBEAT_MS = 3500;

const MIN_PROBE_MS = 20;
const STALL_MS = 3000;
const MIN_REQUEST_INTERVAL_MS = 10;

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

export class CryptoSession {
  heardAt: number;

  readonly #context: ToxContext;
  readonly #cipher: DataCipher;
  readonly #routes: CryptoRoutes;
  readonly #listener: SessionListener;
  readonly #memory: Holding;
  readonly #outgoing: LosslessSendQueue;
  readonly #incoming: LosslessReceiveQueue;
  readonly #alarm: Alarm;
  #isFlushPending = false;
  #owesRequest = false;
  #wasDirect = false;
  #reportedStart = 0;
  #requestSentAt = 0;
  #progressAt = 0;
  #probedAt = 0;
  #probes = 0;
  #isClosed = false;

  constructor(context: ToxContext, parts: { cipher: DataCipher; routes: CryptoRoutes }, listener: SessionListener) {
    this.heardAt = context.clock.now();
    this.#context = context;
    this.#cipher = parts.cipher;
    this.#routes = parts.routes;
    this.#listener = listener;
    this.#memory = openAccount(context.packetBudget);
    this.#outgoing = new LosslessSendQueue(this.#memory);
    this.#incoming = new LosslessReceiveQueue((packet) => this.#deliver(packet), this.#memory);
    this.#alarm = new Alarm(context.clock, () => this.#onAlarm());
  }

  get room(): number {
    return this.#outgoing.room;
  }

  sendLossless(packet: Uint8Array, rest = NO_BYTES): number | undefined {
    checkPacket(packet, rest, [FIRST_LOSSLESS_ID, FIRST_LOSSY_ID - 1]);

    this.flushSoon();
    return this.#outgoing.add(packet, rest);
  }

  sendLossy(packet: Uint8Array, rest = NO_BYTES): boolean {
    checkPacket(packet, rest, [FIRST_LOSSY_ID, LAST_LOSSY_ID]);

    if (!this.#routes.hasRoom) return false;

    const bytes = this.#sealLossy(packet, rest);
    this.#routes.sendBatch(bytes, bytes.length);
    return true;
  }

  isAcknowledged(packetNumber: number): boolean {
    return packetNumber < this.#outgoing.start;
  }

  /** Acknowledges what has arrived, and names what is missing. */
  sendRequest(): void {
    const list = this.#incoming.hasGaps ? this.#incoming.request(MAX_PACKET_BYTES - 1) : NO_BYTES;

    this.#owesRequest = false;
    this.#requestSentAt = this.#context.clock.now();
    this.#routes.sendSmall(this.#sealLossy(Uint8Array.of(REQUEST_ID), list));
  }

  /** Sends a few last packets without waiting for their turn, and then says goodbye. */
  sendKill(): void {
    this.#sendLossless(true);
    if (this.#owesRequest) this.sendRequest();
    this.#routes.sendSmall(this.#sealLossy(Uint8Array.of(KILL_ID), NO_BYTES));
  }

  /** A route has opened or changed. */
  resume(): void {
    this.#owesRequest = true;
    this.#probes = 0;
    this.flushSoon();
  }

  /** One flush serves every packet that was queued or received in the same turn. */
  flushSoon(): void {
    if (this.#isFlushPending) return;

    this.#isFlushPending = true;
    this.#context.clock.soon(() => this.#flush());
  }

  /** Decrypts in place. Returns false if the packet is not of this session; it is then unchanged. */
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
    this.#memory.close();
    this.#alarm.stop();
    this.#cipher.close();
  }

  #handle(payload: Uint8Array, expected: number, number: number): void {
    const id = payload[0];
    this.flushSoon();

    if (id >= FIRST_LOSSLESS_ID && id < FIRST_LOSSY_ID) {
      this.#owesRequest = true;
      return this.#incoming.add(number, payload);
    }

    // In any other packet the number says how far the peer has sent, which reveals losses at the end of a run.
    this.#incoming.noteEnd(number);
    this.#owesRequest ||= this.#incoming.hasGaps && this.heardAt - this.#requestSentAt >= MIN_REQUEST_INTERVAL_MS;

    if (id === REQUEST_ID) this.#outgoing.applyRequest(expected, payload.subarray(1), this.heardAt);
    else if (id === KILL_ID) this.#onKill();
    else if (id >= FIRST_LOSSY_ID && id <= LAST_LOSSY_ID) this.#listener.onPacket(payload);
    else this.#context.drops.count("tox_malformed");
  }

  /** A listener that throws must not strand the packets that were waiting behind this one. */
  #deliver(packet: Uint8Array): void {
    try {
      if (!this.#isClosed) this.#listener.onPacket(packet);
    } catch (error) {
      this.#context.report(error);
    }
  }

  /** A last acknowledgement may have come just before, and its receipt must not be lost with the session. */
  #onKill(): void {
    this.#reportProgress();
    if (!this.#isClosed) this.#listener.onKilled();
  }

  #flush(): void {
    this.#isFlushPending = false;
    if (this.#isClosed) return;

    if (this.#owesRequest) this.sendRequest();

    const wasFull = this.room === 0;
    this.#sendLossless();
    this.#reportProgress(wasFull && this.room > 0);
    if (this.#isClosed) return;

    this.#outgoing.noteIfStarved();
    const nextSendAt = this.#routes.hasRoom ? this.#outgoing.nextSendAt : Infinity;
    this.#alarm.setAt(Math.min(this.#requestSentAt + HEARTBEAT_MS, this.#probeTime(), nextSendAt));
  }

  #reportProgress(hasNewRoom = false): void {
    const hasAdvanced = this.#reportedStart !== this.#outgoing.start;

    if (hasAdvanced) {
      this.#reportedStart = this.#outgoing.start;
      this.#progressAt = this.#context.clock.now();
      this.#probes = 0;
    }

    if (hasAdvanced || hasNewRoom) this.#listener.onAcknowledged();
  }

  #probeTime(): number {
    if (this.#outgoing.isIdle) return Infinity;

    const waitMs = Math.max(MIN_PROBE_MS, 1.5 * this.#outgoing.roundTrip.timeoutMs) * 2 ** this.#probes;
    return Math.max(this.#progressAt, this.#probedAt) + Math.min(HEARTBEAT_MS, waitMs);
  }

  #onAlarm(): void {
    const now = this.#context.clock.now();

    if (now >= this.#probeTime()) {
      if (now - this.#progressAt >= STALL_MS) this.#routes.distrustDirect();

      this.#outgoing.timeOut();
      this.#probedAt = now;
      this.#probes++;
      this.#owesRequest = true;
    }

    this.#owesRequest ||= now >= this.#requestSentAt + HEARTBEAT_MS;
    this.#flush();
  }

  #sendLossless(isFinal = false): void {
    const isDirect = this.#routes.directAddress !== undefined;
    if (isDirect !== this.#wasDirect) this.#outgoing.forgetRoute();
    this.#wasDirect = isDirect;

    const now = this.#context.clock.now();
    const isDue = () => isFinal || this.#outgoing.nextSendAt <= now;
    if (this.#outgoing.isIdle) this.#progressAt = now;

    // A relay says after each packet whether it takes another.
    while (this.#routes.hasRoom && this.#sendBatch(isDirect ? BATCH_PACKETS : 1, isDue, now)) {
      if (isFinal && this.#outgoing.unsent - this.#outgoing.start > BATCH_PACKETS) return;
    }
  }

  /** Sends packets for as long as they are due and have one size. Returns false if there was none. */
  #sendBatch(limit: number, isDue: () => boolean, now: number): boolean {
    let size = 0;
    let end = 0;

    for (let count = 0; count < limit; count++) {
      const packet = this.#outgoing.peek();
      if (packet === undefined || !isDue() || (count > 0 && packetSize(packet.length) !== size)) break;

      const { buffer, length, number } = packet;
      size = packetSize(length);
      end += size;

      batch.set(length === buffer.length ? buffer : buffer.subarray(0, length), end - length);
      this.#seal(end - size, end, length, number);
      this.#outgoing.markSent(packet, size, now);
    }

    if (end > 0) this.#routes.sendBatch(batch.subarray(0, end), size);
    return end > 0;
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
