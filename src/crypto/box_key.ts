import { hsalsa } from "@noble/ciphers/salsa.js";
import { encodeText } from "../base/bytes.ts";
import { KEY_BYTES } from "./nacl.ts";

const SALSA_CONSTANT = new Uint32Array(encodeText("expand 32-byte k").buffer);

/** The second half of `crypto_box_beforenm`: HSalsa20 of an X25519 result, with a nonce of zeros. */
export function boxKey(point: Uint8Array): Uint8Array {
  const key = new Uint32Array(KEY_BYTES / 4);
  hsalsa(SALSA_CONSTANT, new Uint32Array(point.slice().buffer), new Uint32Array(4), key);
  return new Uint8Array(key.buffer);
}
