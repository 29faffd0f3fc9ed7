/** Tox IDs: a public key, a nospam and a checksum, in hexadecimal. */

import { concatBytes, decodeHex, encodeHex, equalBytes } from "../../base/bytes.ts";
import { KEY_BYTES } from "../../crypto/nacl.ts";
import { NOSPAM_BYTES } from "../friends/handle.ts";

const CHECKED_BYTES = KEY_BYTES + NOSPAM_BYTES;
const KEY_DIGITS = KEY_BYTES * 2;
const ID_DIGITS = (CHECKED_BYTES + 2) * 2;

/** Writes hexadecimal in upper case, as Tox programs show keys. */
export function toxHex(bytes: Uint8Array): string {
  return encodeHex(bytes).toUpperCase();
}

export function formatToxId(publicKey: Uint8Array, nospam: Uint8Array): string {
  const checked = concatBytes(publicKey, nospam);
  return toxHex(concatBytes(checked, checksum(checked)));
}

/** Reads a Tox ID or a bare public key, as people paste them: in either case, quoted, wrapped, or after `tox:`. */
export function parseToxId(text: string): { publicKey: Uint8Array; nospam?: Uint8Array } {
  const digits = text.replace(/[\s\u200b"'`‘’“”<>]/g, "").replace(/^tox:(\/\/)?/i, "");

  if (!/^[0-9a-f]*$/i.test(digits)) throw new SyntaxError("Cannot read Tox ID: only 0-9 and A-F belong in it");

  if (digits.length !== ID_DIGITS && digits.length !== KEY_DIGITS) {
    throw new SyntaxError(
      `Cannot read Tox ID: it has ${digits.length} digits, needs ${ID_DIGITS} (or ${KEY_DIGITS} for a public key)`,
    );
  }

  const bytes = decodeHex(digits);
  if (bytes.length === KEY_BYTES) return { publicKey: bytes };

  if (!equalBytes(checksum(bytes.subarray(0, CHECKED_BYTES)), bytes.subarray(CHECKED_BYTES))) {
    throw new SyntaxError("Cannot read Tox ID: its checksum is wrong, so a digit was mistyped");
  }

  return { publicKey: bytes.slice(0, KEY_BYTES), nospam: bytes.slice(KEY_BYTES, CHECKED_BYTES) };
}

function checksum(bytes: Uint8Array): Uint8Array {
  const sum = new Uint8Array(2);
  for (const [index, byte] of bytes.entries()) sum[index % 2] ^= byte;
  return sum;
}
