/**
 * Channel payloads as a CBOR sequence (`z` 1): id, LOB packet, map, type, seq, and ack with miss; all optional but the
 * first. Written out here, not taken from a library, because this runs for every packet and must not allocate.
 */

import { decodeText, NO_BYTES } from "../base/bytes.ts";
import { copyBytes } from "../base/copy.ts";
import { decodeHead, encodeHead, type Json } from "../wire/lob.ts";
import { takeMembers } from "./lob_payload.ts";
import { type Frame, MAX_MISS_ENTRIES, MAX_UINT32, type PayloadFormat } from "./payload.ts";

const Major = { unsigned: 0, negative: 1, bytes: 2, text: 3, array: 4, map: 5, tag: 6, simple: 7 } as const;

export const cborPayload: PayloadFormat = {
  z: 1,

  overhead(frame) {
    const packetBytes = 2 + (frame.head ? encodeHead(frame.head).length : 0);
    let total = sizeOf(frame.id) + Math.max(3, sizeOf(packetBytes + frame.bodyLength)) + packetBytes;

    if (frame.seq > 0) total += sizeOf(frame.seq);
    if (frame.ack >= 0) total += sizeOf(1 + frame.missCount) + sizeOf(frame.ack);
    for (let index = 0; index < frame.missCount; index++) total += sizeOf(frame.miss[index]);
    return total;
  },

  encode(frame, output, offset) {
    offset = write(output, offset, Major.unsigned, frame.id);

    if (frame.head || frame.bodyLength > 0) {
      const head = frame.head ? encodeHead(frame.head) : NO_BYTES;
      offset = write(output, offset, Major.bytes, 2 + head.length + frame.bodyLength);
      output[offset++] = head.length >> 8;
      output[offset++] = head.length & 255;
      if (frame.head) output.set(head, offset);
      copyBytes(frame.bytes, frame.start, frame.end, output, offset + head.length);
      offset += head.length + frame.bodyLength;
    }

    if (frame.seq > 0) offset = write(output, offset, Major.unsigned, frame.seq);
    if (frame.ack < 0) return offset;

    offset = write(output, offset, Major.array, 1 + frame.missCount);
    offset = write(output, offset, Major.unsigned, frame.ack);
    for (let index = 0; index < frame.missCount; index++) {
      offset = write(output, offset, Major.unsigned, frame.miss[index]);
    }

    return offset;
  },

  decode(bytes, start, end, frame) {
    reader.start(bytes, start, end);
    if (!reader.isAt(Major.unsigned)) return false;
    frame.reset(reader.argument());

    if (reader.isAt(Major.bytes) && !readPacket(bytes, frame)) return false;
    if (reader.isAt(Major.map)) readMap(frame);
    if (reader.isAt(Major.text)) frame.head = { ...frame.head, type: reader.text() };
    if (reader.isAt(Major.unsigned)) frame.seq = reader.argument();
    if (reader.isAt(Major.array)) readAck(frame);

    frame.headBytes = end - start - frame.bodyLength;
    return reader.offset === end && frame.id <= MAX_UINT32 && frame.seq <= MAX_UINT32 && frame.ack <= MAX_UINT32;
  },
};

function sizeOf(value: number): number {
  return value < 24 ? 1 : value < 0x100 ? 2 : value < 0x10000 ? 3 : 5;
}

function write(output: Uint8Array, offset: number, major: number, value: number): number {
  const following = sizeOf(value) - 1;
  output[offset++] = major << 5 | (following === 0 ? value : 24 + (following >> 1));

  for (let shift = 8 * (following - 1); shift >= 0; shift -= 8) output[offset++] = value >>> shift;
  return offset;
}

function readPacket(bytes: Uint8Array, frame: Frame): boolean {
  const length = reader.argument();
  const start = reader.offset;
  if (!reader.skip(length) || length < 2) return false;

  frame.bytes = bytes;
  frame.start = start + 2 + (bytes[start] << 8 | bytes[start + 1]);
  frame.end = start + length;
  if (frame.start === start + 2) return true;

  const json = frame.start <= frame.end ? decodeHead(bytes.subarray(start + 2, frame.start)) : undefined;
  return json !== undefined && takeMembers(json, frame);
}

/** Only text keys with text or number values count. */
function readMap(frame: Frame): void {
  const members: [string, unknown][] = Object.entries(frame.head ?? {});

  for (let pairs = reader.argument(); pairs > 0 && reader.isWhole; pairs--) {
    const key = reader.scalar();
    const value = reader.scalar();
    if (typeof key === "string" && value !== undefined) members.push([key, value]);
  }

  frame.head = members.length > 0 ? Object.fromEntries(members) as Json : undefined;
}

/** Only unsigned integers count. As with JSON, a list that is too long is left out. */
function readAck(frame: Frame): void {
  let count = -1;

  for (let items = reader.argument(); items > 0 && reader.isWhole; items--) {
    if (!reader.isAt(Major.unsigned)) reader.scalar();
    else if (count++ < 0) frame.ack = reader.argument();
    else frame.miss[count - 1] = Math.min(reader.argument(), MAX_UINT32);
  }

  frame.missCount = count > 0 && count <= MAX_MISS_ENTRIES ? count : 0;
}

/** Walks over CBOR items. Once it meets damage, `offset` is Infinity and everything more is a no-op. */
class CborReader {
  offset = 0;
  #bytes = NO_BYTES;
  #end = 0;

  get isWhole(): boolean {
    return this.offset <= this.#end;
  }

  start(bytes: Uint8Array, start: number, end: number): void {
    this.#bytes = bytes;
    this.offset = start;
    this.#end = end;
  }

  isAt(major: number): boolean {
    return this.offset < this.#end && this.#bytes[this.offset] >> 5 === major;
  }

  skip(length: number): boolean {
    this.offset = this.offset + length <= this.#end ? this.offset + length : Infinity;
    return this.isWhole;
  }

  /** The number that an item starts with: its value, length or count. Indefinite lengths count as damage. */
  argument(): number {
    const first = this.offset;
    if (!this.skip(1)) return 0;

    const short = this.#bytes[first] & 31;
    if (short < 24) return short;
    if (!this.skip(short > 27 ? Infinity : 1 << (short - 24))) return 0;

    let value = 0;
    for (let index = first + 1; index < this.offset; index++) value = value * 256 + this.#bytes[index];
    return value;
  }

  text(): string {
    const length = this.argument();
    return this.skip(length) ? decodeText(this.#bytes.subarray(this.offset - length, this.offset)) : "";
  }

  /** Reads text or a number. Steps over any other item, and gives undefined. */
  scalar(): string | number | undefined {
    if (this.isAt(Major.text)) return this.text();
    if (this.isAt(Major.unsigned)) return this.argument();
    if (this.isAt(Major.negative)) return -1 - this.argument();

    const first = this.offset;
    for (let items = 1; items > 0 && this.isWhole; items--) {
      const major = this.#bytes[this.offset] >> 5;
      const argument = this.argument();

      if (major === Major.bytes || major === Major.text) this.skip(argument);
      if (major === Major.array || major === Major.map) items += argument * (major === Major.map ? 2 : 1);
      if (major === Major.tag) items++;
    }

    return this.isWhole ? this.#floatAt(first) : undefined;
  }

  #floatAt(offset: number): number | undefined {
    const view = new DataView(this.#bytes.buffer, this.#bytes.byteOffset + offset + 1);

    if (this.#bytes[offset] === 0xf9) return view.getFloat16(0);
    if (this.#bytes[offset] === 0xfa) return view.getFloat32(0);
    return this.#bytes[offset] === 0xfb ? view.getFloat64(0) : undefined;
  }
}

const reader = new CborReader();
