/** The primitives that E3X 3a, cloaking and Tox need. Back ends differ in speed, never in results. */

import { concatBytes } from "../base/bytes.ts";
import type { Nacl } from "../base/nacl.ts";
import { type Random, randomBytes } from "../base/random.ts";

export const KEY_BYTES = 32;
export const NONCE_BYTES = 24;
export const TAG_BYTES = 16;
export const CHACHA_NONCE_BYTES = 8;

export interface KeyPair {
  readonly publicKey: Uint8Array;
  readonly secretKey: Uint8Array;
}

export function generateKeyPair(nacl: Nacl, random: Random): KeyPair {
  const secretKey = randomBytes(random, KEY_BYTES);
  return { publicKey: nacl.publicKey(secretKey), secretKey };
}

/** A new secretbox: the tag, then the ciphertext. */
export function seal(nacl: Nacl, message: Uint8Array, nonce: Uint8Array, key: Uint8Array): Uint8Array {
  const box = concatBytes(new Uint8Array(TAG_BYTES), message);
  nacl.sealInPlace(box, 0, box.length, nonce, key);
  return box;
}

/** A copy of the message in a secretbox, or undefined if the box is short or forged. */
export function open(nacl: Nacl, box: Uint8Array, nonce: Uint8Array, key: Uint8Array): Uint8Array | undefined {
  const copy = new Uint8Array(box);
  return nacl.openInPlace(copy, 0, copy.length, nonce, key) ? copy.subarray(TAG_BYTES) : undefined;
}
