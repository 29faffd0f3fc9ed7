/** What both ends of a relay connection do after the handshake: encrypted frames, and pings. */

import type { BufferedSocket } from "../../base/buffered_socket.ts";
import { concatBytes, equalBytes, NO_BYTES } from "../../base/bytes.ts";
import { Alarm } from "../../base/clock.ts";
import type { Environment } from "../../base/environment.ts";
import { randomBytes } from "../../base/random.ts";
import { TAG_BYTES } from "../../crypto/nacl.ts";
import { incrementNonce } from "../nonce.ts";
import { Frame, MAX_BOX_BYTES, PING_ID_BYTES } from "./frames.ts";
import type { SessionKeys } from "./handshake.ts";
import { READS_FREELY_PING, type ReadWindow } from "./read_window.ts";

const LENGTH_BYTES = 2;

const PING_INTERVAL_MS = 30_000;
const PING_TIMEOUT_MS = 10_000;

/** Past this much unsent output, frames that may be lost are refused. */
export const FULL_QUEUE_BYTES = 128 * 1024;

/** Frames that may not be lost go on queueing up to here; then the other side has stopped reading, and is cut off. */
export const MAX_QUEUE_BYTES = FULL_QUEUE_BYTES + 32 * 1024;

/** The drop reasons for which a session ends. */
export type SessionFault = "relay_bad_frame" | "relay_ping_timeout" | "relay_not_reading";

export interface SessionHandlers {
  /** Takes every frame that was decrypted, pings included. The payload is lent, and may be changed in place. */
  onFrame(type: number, payload: Uint8Array): void;

  /** The window has let more output through. */
  onRoom?(): void;

  /** Gives this session's share of memory, which replaces FULL_QUEUE_BYTES if it is less. */
  queueBytes?(): number;

  /** The owner must close the session. */
  onFault(fault: SessionFault): void;
}

export class RelaySession {
  /** A client sets this before its first frame. */
  window: ReadWindow | undefined;

  readonly #environment: Environment;
  readonly #socket: BufferedSocket;
  readonly #keys: SessionKeys;
  readonly #handlers: SessionHandlers;
  readonly #pingAlarm: Alarm;
  #awaitedPing: Uint8Array | undefined;
  #partialInput = NO_BYTES;
  #output: Uint8Array[] = [];
  #outputBytes = 0;
  #isFlushPending = false;
  #isClosed = false;

  constructor(environment: Environment, socket: BufferedSocket, keys: SessionKeys, handlers: SessionHandlers) {
    this.#environment = environment;
    this.#socket = socket;
    this.#keys = keys;
    this.#handlers = handlers;
    this.#pingAlarm = new Alarm(environment.clock, () => {
      if (this.#awaitedPing) handlers.onFault("relay_ping_timeout");
      else this.ping();
    });
    this.#pingAlarm.setAfter(PING_INTERVAL_MS);
  }

  get isFull(): boolean {
    return this.#socket.queued + this.#outputBytes >= this.#fullBytes;
  }

  /** Takes bytes from the socket, cut anywhere. */
  receive(bytes: Uint8Array): void {
    const input = concatBytes(this.#partialInput, bytes);
    let offset = 0;

    while (!this.#isClosed && input.length - offset >= LENGTH_BYTES) {
      const length = input[offset] << 8 | input[offset + 1];
      if (length <= TAG_BYTES || length > MAX_BOX_BYTES) return this.#handlers.onFault("relay_bad_frame");

      const start = offset + LENGTH_BYTES;
      const end = start + length;
      if (end > input.length) break;

      const { key, receiveNonce } = this.#keys;
      const isGenuine = this.#environment.nacl.openInPlace(input, start, end, receiveNonce, key);
      if (!isGenuine) return this.#handlers.onFault("relay_bad_frame");

      incrementNonce(receiveNonce);
      this.#handleFrame(input[start + TAG_BYTES], input.subarray(start + TAG_BYTES + 1, end));
      offset = end;
    }

    this.#partialInput = input.slice(offset);
  }

  /** Sends a frame that must not be lost. */
  send(type: number, payload: Uint8Array): void {
    if (this.#isClosed) return;

    const length = TAG_BYTES + 1 + payload.length;
    const frame = new Uint8Array(LENGTH_BYTES + length);
    frame[0] = length >> 8;
    frame[1] = length;
    frame[LENGTH_BYTES + TAG_BYTES] = type;
    frame.set(payload, LENGTH_BYTES + TAG_BYTES + 1);

    this.#environment.nacl.sealInPlace(frame, LENGTH_BYTES, frame.length, this.#keys.sendNonce, this.#keys.key);
    incrementNonce(this.#keys.sendNonce);

    // Frames that arise together share one write.
    if (!this.#isFlushPending) this.#environment.clock.soon(() => this.#flush());
    this.#isFlushPending = true;
    this.#output.push(frame);
    this.#outputBytes += frame.length;

    const mark = this.window?.queue(frame.length);
    if (mark) this.send(Frame.PING, mark);
    if (this.#outputBytes >= this.#fullBytes / 4) this.#write();
  }

  trySend(type: number, payload: Uint8Array): boolean {
    if (this.#isClosed || this.isFull || TAG_BYTES + 1 + payload.length > MAX_BOX_BYTES) return false;

    this.send(type, payload);
    return true;
  }

  ping(): void {
    this.#awaitedPing = randomBytes(this.#environment.random, PING_ID_BYTES);
    this.#awaitedPing[0] |= 1; // An id of zero is invalid.
    this.send(Frame.PING, this.#awaitedPing);
    this.#pingAlarm.setAfter(PING_TIMEOUT_MS);
  }

  /** Hands the last frames to the socket, which its owner then closes. */
  close(): void {
    this.#write();
    this.#isClosed = true;
    this.#pingAlarm.stop();
  }

  get #fullBytes(): number {
    return Math.min(FULL_QUEUE_BYTES, this.#handlers.queueBytes?.() ?? Infinity);
  }

  #handleFrame(type: number, payload: Uint8Array): void {
    if (type === Frame.PING && payload.length === PING_ID_BYTES) this.send(Frame.PONG, payload);

    if (type === Frame.PONG && this.#awaitedPing && equalBytes(payload, this.#awaitedPing)) {
      this.#awaitedPing = undefined;
      this.#pingAlarm.setAfter(PING_INTERVAL_MS);
    }

    if (this.window && payload.length === PING_ID_BYTES) this.#moveWindow(this.window, type, payload);
    if (!this.#isClosed) this.#handlers.onFrame(type, payload);
  }

  #moveWindow(window: ReadWindow, type: number, id: Uint8Array): void {
    if (type === Frame.PING && equalBytes(id, READS_FREELY_PING)) this.window = undefined;
    else if (type !== Frame.PONG || !window.acknowledge(id)) return;

    this.#write();
    if (!this.isFull) this.#handlers.onRoom?.();
  }

  #flush(): void {
    this.#isFlushPending = false;
    if (this.#isClosed) return;

    this.#write();

    const limit = this.#fullBytes * MAX_QUEUE_BYTES / FULL_QUEUE_BYTES;
    if (this.#socket.queued + this.#outputBytes > limit) this.#handlers.onFault("relay_not_reading");
  }

  #write(): void {
    const firstHeld = this.#output.findIndex((frame) => this.window?.take(frame.length) === false);
    const bytes = concatBytes(...this.#output.splice(0, firstHeld < 0 ? Infinity : firstHeld));

    this.#outputBytes -= bytes.length;
    if (bytes.length > 0) this.#socket.write(bytes);
  }
}
