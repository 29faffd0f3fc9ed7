/** The NaCl back end in plain JavaScript, for browsers and for processes that may not load native code. */

import { chacha20orig } from "@noble/ciphers/chacha.js";
import tweetnacl from "tweetnacl";
import { equalBytes } from "../base/bytes.ts";
import type { Nacl } from "../base/nacl.ts";
import { CHACHA_NONCE_BYTES, KEY_BYTES, TAG_BYTES } from "./nacl.ts";

/** The parts of tweetnacl that its type declarations leave out. */
interface LowLevel {
  crypto_core_hsalsa20(output: Uint8Array, input: Uint8Array, key: Uint8Array, constant: Uint8Array): void;
  crypto_onetimeauth(
    tag: Uint8Array,
    at: number,
    message: Uint8Array,
    from: number,
    size: number,
    key: Uint8Array,
  ): void;
}

const { lowlevel } = tweetnacl as unknown as { lowlevel: LowLevel };
const SALSA_CONSTANT = new TextEncoder().encode("expand 32-byte k");

export const portableNacl: Nacl = {
  name: "tweetnacl",

  publicKey: (secretKey) => tweetnacl.scalarMult.base(secretKey),

  sharedKey(publicKey, secretKey) {
    const point = tweetnacl.scalarMult(secretKey, publicKey);
    if (equalBytes(point, new Uint8Array(KEY_BYTES))) return undefined;

    const key = new Uint8Array(KEY_BYTES);
    lowlevel.crypto_core_hsalsa20(key, new Uint8Array(16), point, SALSA_CONSTANT);
    return key;
  },

  sealInPlace(bytes, start, end, nonce, key) {
    bytes.set(tweetnacl.secretbox(bytes.subarray(start + TAG_BYTES, end), nonce, key), start);
  },

  openInPlace(bytes, start, end, nonce, key) {
    const message = tweetnacl.secretbox.open(bytes.subarray(start, end), nonce, key);
    if (message === null) return false;

    bytes.set(message, start + TAG_BYTES);
    return true;
  },

  chacha20InPlace(bytes, start, end, key) {
    const text = bytes.subarray(start + CHACHA_NONCE_BYTES, end);
    text.set(chacha20orig(key, bytes.slice(start, start + CHACHA_NONCE_BYTES), text));
  },

  poly1305(message, key) {
    const tag = new Uint8Array(TAG_BYTES);
    lowlevel.crypto_onetimeauth(tag, 0, message, 0, message.length, key);
    return tag;
  },
};
