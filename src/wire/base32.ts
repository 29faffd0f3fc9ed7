/** Base 32 as telehash writes it: RFC 4648, lower case, no padding. */

import { base32nopad } from "@scure/base";
import { plainText } from "../base/text.ts";

/** No whole number of bytes leaves this many characters in the last group of eight. */
const IMPOSSIBLE_REMAINDERS = [1, 3, 6];

export function encodeBase32(bytes: Uint8Array): string {
  return base32nopad.encode(bytes).toLowerCase();
}

/** Reads either letter case. The SyntaxError's message completes a sentence such as "the key ...". */
export function decodeBase32(text: string): Uint8Array {
  const unpadded = text.replace(/={1,6}$/, "");

  const wrong = /[^a-zA-Z2-7]/u.exec(unpadded);
  if (wrong) {
    throw new SyntaxError(
      `has "${plainText(wrong[0])}" at character ${wrong.index + 1}, where only a-z and 2-7 belong`,
    );
  }

  if (IMPOSSIBLE_REMAINDERS.includes(unpadded.length % 8)) {
    throw new SyntaxError(`has ${unpadded.length} characters, so some are missing or extra`);
  }

  // Filling the last group with zeros lets its spare bits be anything, as other implementations do.
  const filled = unpadded.toUpperCase().padEnd(Math.ceil(unpadded.length / 8) * 8, "A");
  return base32nopad.decode(filled).slice(0, Math.floor(unpadded.length * 5 / 8));
}

/** Reads a peer's value if it is base 32 of exactly this many bytes, and otherwise returns undefined. */
export function readBase32(value: unknown, length: number): Uint8Array | undefined {
  const fits = typeof value === "string" && value.length === Math.ceil(length * 8 / 5) && /^[a-zA-Z2-7]*$/.test(value);
  return fits ? decodeBase32(value) : undefined;
}
