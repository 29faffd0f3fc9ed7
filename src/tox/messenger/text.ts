/** Fits the user's text into packets, and finds a peer's text in them. */

import { decodeText, encodeText } from "../../base/bytes.ts";

/**
 * TRIfA and Antidote follow a message's text with two zeros, an id and a time, and programs in C may end it with one zero.
 * A single zero within the text ends nothing, so that no words are lost.
 */
export function decodeMessage(bytes: Uint8Array): string {
  const end = bytes.findIndex((byte, index) => byte === 0 && !bytes[index + 1]);
  return decodeText(end < 0 ? bytes : bytes.subarray(0, end));
}

export function encodeWithin(text: string, limit: number, what: string): Uint8Array {
  const bytes = encodeText(text);
  if (bytes.length > limit) throw new RangeError(`Cannot use the ${what}: it has ${bytes.length} bytes, ${limit} fit`);

  return bytes;
}

/**
 * Cuts a message into parts of at most `limit` bytes. Cuts fall between characters as a reader sees them, so an accent
 * stays on its letter and a flag in one piece; only a character that is itself too long is cut, between code points.
 */
export function splitText(text: string, limit: number): Uint8Array[] {
  if (text === "") throw new RangeError("Cannot send an empty message: Tox discards it");

  const encoder = new TextEncoder();
  const scratch = new Uint8Array(limit);
  const parts = [];

  for (let rest = text; rest !== "";) {
    let end = encoder.encodeInto(rest, scratch).read;

    // Two more code units hold the next code point, which decides whether the last character goes on.
    if (end < rest.length) end = new Intl.Segmenter().segment(rest.slice(0, end + 2)).containing(end)?.index || end;

    parts.push(encodeText(rest.slice(0, end)));
    rest = rest.slice(end);
  }

  return parts;
}
