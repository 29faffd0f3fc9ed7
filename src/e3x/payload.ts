/** What is inside a channel packet, and how it is encoded ("Channel Payload Compression"). */

import { NO_BYTES } from "../base/bytes.ts";
import type { Json } from "../wire/lob.ts";

export const MAX_UINT32 = 0xffff_ffff;

export const MAX_MISS_ENTRIES = 1200;

/** One decrypted channel packet. Frames are reused, so whoever is handed one copies what it wants to keep. */
export class Frame {
  id = 0;

  /** The sequence number, or 0 if there is none. */
  seq = 0;

  /** The acknowledged sequence number, or -1 if there is none. */
  ack = -1;

  /** The missing packets as deltas, as on the wire. Only the first `missCount` count. */
  readonly miss: Uint32Array = new Uint32Array(MAX_MISS_ENTRIES);
  missCount = 0;

  /** Every other member, such as `type`, `end` and `err`, or undefined if there is none, as in bulk data and acks. */
  head: Json | undefined;

  /** The encoded size of all but the body, in a frame that was received. */
  headBytes = 0;

  /** The body is `bytes[start..end)`. */
  bytes: Uint8Array = NO_BYTES;
  start = 0;
  end = 0;

  reset(id: number, head?: Json, body: Uint8Array = NO_BYTES): this {
    this.id = id;
    this.seq = 0;
    this.ack = -1;
    this.missCount = 0;
    this.head = head;
    this.bytes = body;
    this.start = 0;
    this.end = body.length;
    return this;
  }

  get bodyLength(): number {
    return this.end - this.start;
  }

  /** A view, which is only valid until the frame is reused. */
  get body(): Uint8Array {
    return this.bytes.subarray(this.start, this.end);
  }
}

/** The encoding that one value of the handshake's `z` stands for. */
export interface PayloadFormat {
  readonly z: number;

  /** The most bytes that `encode` adds to this frame's body, whatever that body is. */
  overhead(frame: Frame): number;

  /** Writes the frame at `offset`, where there is room for it, and returns where it ends. */
  encode(frame: Frame, output: Uint8Array, offset: number): number;

  /** Fills the frame from `bytes[start..end)`, or returns false if that is malformed. It never throws. */
  decode(bytes: Uint8Array, start: number, end: number, frame: Frame): boolean;
}

export function isUint32(value: unknown): value is number {
  return typeof value === "number" && Number.isInteger(value) && value >= 0 && value <= MAX_UINT32;
}
