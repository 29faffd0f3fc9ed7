/** Diffie-Hellman on the Weierstrass curves of cipher sets 1a, 1c and 2a. */

import type { WeierstrassPointCons } from "@noble/curves/abstract/weierstrass.js";
import { bytesToNumberBE } from "@noble/curves/utils.js";
import { type Random, randomBytes } from "../../base/random.ts";

export class Curve {
  readonly fieldBytes: number;

  readonly #points: WeierstrassPointCons<bigint>;

  constructor(points: WeierstrassPointCons<bigint>) {
    this.#points = points;
    this.fieldBytes = points.Fp.BYTES;
  }

  /** Secrets are big-endian numbers. Leading zeros are allowed, since implementations differ in them. */
  isSecret(secret: Uint8Array): boolean {
    return secret.length > 0 && this.#points.Fn.isValidNot0(bytesToNumberBE(secret));
  }

  randomSecret(random: Random): Uint8Array {
    while (true) {
      const secret = randomBytes(random, this.fieldBytes);
      if (this.isSecret(secret)) return secret;
    }
  }

  publicKey(secret: Uint8Array, form: "compressed" | "uncompressed"): Uint8Array {
    return this.#points.BASE.multiply(bytesToNumberBE(secret)).toBytes(form === "compressed");
  }

  /** The x coordinate of the shared point, or undefined if the public key is not on the curve. */
  sharedSecret(publicKey: Uint8Array, secret: Uint8Array): Uint8Array | undefined {
    try {
      return this.#points.fromBytes(publicKey).multiply(bytesToNumberBE(secret)).toBytes(true).subarray(1);
    } catch {
      return undefined;
    }
  }
}

/** Puts off making an ephemeral key, which is slow on these curves, until it is first used. */
export function lazy<Value>(make: () => Value): () => Value {
  let value: Value | undefined;
  return () => value ??= make();
}
