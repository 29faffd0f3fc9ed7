/** Length-Object-Binary packets ("Packet Format"): a 16-bit length, a head of that length, and a body. */

import { concatBytes, encodeText, NO_BYTES } from "../base/bytes.ts";

/** A JSON object from a peer. Nothing about its members can be assumed. */
export type Json = Record<string, unknown>;

/** A decoded packet. `head` and `body` are views of the bytes that it was read from. */
export interface Packet {
  readonly head: Uint8Array;

  /** The head as an object. It is undefined if the head is binary, or is not a valid JSON object. */
  readonly json: Json | undefined;
  readonly body: Uint8Array;
}

/** Shorter heads are binary. */
const MIN_JSON_HEAD_BYTES = 7;
const MAX_HEAD_BYTES = 0xffff;

const strictDecoder = new TextDecoder("utf-8", { fatal: true });

export function isJson(value: unknown): value is Json {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** The head's bytes. An object that is too short to count as JSON is padded with spaces. */
export function encodeHead(json: Json): Uint8Array {
  return encodeText(`${JSON.stringify(json).slice(0, -1).padEnd(MIN_JSON_HEAD_BYTES - 1)}}`);
}

export function encodePacket(head: Json | Uint8Array, body: Uint8Array = NO_BYTES): Uint8Array {
  const bytes = head instanceof Uint8Array ? head : encodeHead(head);
  if (bytes.length > MAX_HEAD_BYTES) {
    throw new RangeError(`Cannot encode packet: head has ${bytes.length} bytes, at most ${MAX_HEAD_BYTES} fit`);
  }

  return concatBytes(Uint8Array.of(bytes.length >> 8, bytes.length & 255), bytes, body);
}

/** Returns undefined if the bytes end before the head does. */
export function decodePacket(bytes: Uint8Array): Packet | undefined {
  const bodyStart = 2 + (bytes[0] << 8 | bytes[1]);
  if (bytes.length < bodyStart) return undefined;

  const head = bytes.subarray(2, bodyStart);
  return { head, json: decodeHead(head), body: bytes.subarray(bodyStart) };
}

export function decodeHead(head: Uint8Array): Json | undefined {
  if (head.length < MIN_JSON_HEAD_BYTES) return undefined;

  try {
    const value: unknown = JSON.parse(strictDecoder.decode(head));
    return isJson(value) ? value : undefined;
  } catch {
    return undefined;
  }
}
