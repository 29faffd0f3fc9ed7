/** Cipher set 1a, on secp160r1. It offers about 80 bits of security, and exists for peers that have nothing better. */

import { weierstrass } from "@noble/curves/abstract/weierstrass.js";
import type { CipherSet } from "../cipher_set.ts";
import { Curve } from "./curve.ts";
import { foldedCipherSet } from "./folded.ts";

const secp160r1 = weierstrass({
  p: 0xffffffffffffffffffffffffffffffff7fffffffn,
  a: 0xffffffffffffffffffffffffffffffff7ffffffcn,
  b: 0x1c97befc54bd7a8b65acf89f81d4d4adc565fa45n,
  Gx: 0x4a96b5688ef573284664698968c38bb913cbfc82n,
  Gy: 0x23a628553168947d59dcc912042351377ac5fb32n,
  n: 0x0100000000000000000001f4c8f927aed3ca752257n,
  h: 1n,
});

export const cs1a: CipherSet = foldedCipherSet("1a", new Curve(secp160r1));
