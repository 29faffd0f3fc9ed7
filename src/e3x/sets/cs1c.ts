/** Cipher set 1c as telehash-c speaks it: 1a moved to NIST P-256, not the secp256k1 of the specification's table. */

import { p256 } from "@noble/curves/nist.js";
import type { CipherSet } from "../cipher_set.ts";
import { Curve } from "./curve.ts";
import { foldedCipherSet } from "./folded.ts";

export const cs1c: CipherSet = foldedCipherSet("1c", new Curve(p256.Point));
