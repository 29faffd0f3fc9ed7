/**
 * Payloads that are too large for their path, between hashmesh endpoints: a big datagram, or a packet that got its seq
 * before the path's MTU fell. The encoded payload is cut up, and each piece has `"part": [serial, index, count]`.
 */

import { BoundedMap } from "../bounded_map.ts";
import { concatBytes } from "../bytes.ts";
import { Frame, isUint32, type PayloadFormat } from "./payload.ts";

/** The largest UDP datagram, and a head. */
export const MAX_PAYLOAD_BYTES = 68 * 1024;

const MAX_PIECES = 1024;
const MAX_UNFINISHED_PAYLOADS = 32;

/** A payload that this many have overtaken is lost. Its pieces must be gone before its serial comes round again. */
const MAX_SERIALS_BEHIND = 4096;

interface Unfinished {
  readonly pieces: Map<number, Uint8Array>;
  bytes: number;
}

export class Pieces {
  readonly #format: PayloadFormat;
  readonly #unfinished = new BoundedMap<number, Unfinished>(MAX_UNFINISHED_PAYLOADS);
  #nextSerial = 0;

  constructor(format: PayloadFormat) {
    this.#format = format;
  }

  /** Frames whose payloads each fit `room`. */
  split(frame: Frame, room: number): Frame[] {
    const buffer = new Uint8Array(this.#format.overhead(frame) + frame.bodyLength);
    const payload = buffer.subarray(0, this.#format.encode(frame, buffer, 0));
    const serial = this.#nextSerial++ >>> 0;

    const widest = new Frame().reset(frame.id, { part: [serial, MAX_PIECES, MAX_PIECES] });
    const size = room - this.#format.overhead(widest);
    const count = Math.ceil(payload.length / size);

    return Array.from({ length: count }, (_, index) => {
      const piece = payload.subarray(index * size, (index + 1) * size);
      return new Frame().reset(frame.id, { part: [serial, index, count] }, piece);
    });
  }

  /** Takes a piece. If it was the last one missing, the frame is filled with the whole. */
  join(frame: Frame): "whole" | "waiting" | "malformed" {
    const part = frame.head?.part;
    if (!Array.isArray(part) || part.length !== 3 || !part.every(isUint32)) return "malformed";

    const [serial, index, count] = part;
    this.#forgetOvertaken(serial);

    const unfinished = this.#unfinished.get(serial) ?? { pieces: new Map(), bytes: 0 };
    this.#unfinished.delete(serial);

    unfinished.bytes += frame.bodyLength;
    if (index >= count || count > MAX_PIECES || unfinished.bytes > MAX_PAYLOAD_BYTES) return "malformed";
    unfinished.pieces.set(index, frame.body.slice());

    if (unfinished.pieces.size < count) {
      this.#unfinished.set(serial, unfinished);
      return "waiting";
    }

    const payload = concatBytes(...[...unfinished.pieces].sort(([a], [b]) => a - b).map(([, piece]) => piece));
    return this.#format.decode(payload, 0, payload.length, frame) && frame.id > 0 ? "whole" : "malformed";
  }

  #forgetOvertaken(serial: number): void {
    for (const earlier of this.#unfinished.keys()) {
      if ((serial - earlier | 0) > MAX_SERIALS_BEHIND) this.#unfinished.delete(earlier);
    }
  }
}
