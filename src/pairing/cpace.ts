/**
 * CPace (draft-irtf-cfrg-cpace) with ristretto255 and SHA-512, between an initiator and a responder.
 * Two parties with the same password get the same key. Anybody else can test one password for each run they join.
 */

import { ristretto255, ristretto255_hasher } from "@noble/curves/ed25519.js";
import { bytesToNumberLE } from "@noble/curves/utils.js";
import { sha512 } from "@noble/hashes/sha2.js";
import { concatBytes, encodeText } from "../base/bytes.ts";

export const SHARE_BYTES = 32;
export const SCALAR_BYTES = 32;

const DOMAIN = encodeText("CPaceRistretto255");
const KEY_DOMAIN = encodeText("CPaceRistretto255_ISK");
const SCALAR_BITS = 252;

export interface CpaceInputs {
  readonly role: "initiator" | "responder";
  readonly password: Uint8Array;
  readonly channelId: Uint8Array;
  readonly sessionId: Uint8Array;

  /** The associated data of the initiator and of the responder. */
  readonly labels: readonly [Uint8Array, Uint8Array];

  /** The scalar must be random, and never used again. */
  readonly scalar: Uint8Array;
}

/** One party's side of one run. */
export class Cpace {
  readonly share: Uint8Array;

  readonly #inputs: CpaceInputs;
  readonly #scalar: bigint;

  constructor(inputs: CpaceInputs) {
    const { password, channelId, sessionId, scalar } = inputs;

    // The padding fills the hash's first block, so that the password is hashed apart from what others choose.
    const padding = new Uint8Array(Math.max(0, sha512.blockLen - 1 - withLengths(DOMAIN, password).length));
    const digest = sha512(withLengths(DOMAIN, password, padding, channelId, sessionId));

    this.#inputs = inputs;
    this.#scalar = BigInt.asUintN(SCALAR_BITS, bytesToNumberLE(scalar));
    this.share = ristretto255_hasher.deriveToCurve!(digest).multiply(this.#scalar).toBytes();
  }

  /** The intermediate session key, of 64 bytes, or undefined if the other party's share is invalid. */
  finish(theirShare: Uint8Array): Uint8Array | undefined {
    const shared = multiplyShare(theirShare, this.#scalar);
    if (shared === undefined) return undefined;

    const { role, sessionId, labels } = this.#inputs;
    const [first, second] = role === "initiator" ? [this.share, theirShare] : [theirShare, this.share];

    return sha512(withLengths(KEY_DOMAIN, sessionId, shared, first, labels[0], second, labels[1]));
  }
}

function multiplyShare(share: Uint8Array, scalar: bigint): Uint8Array | undefined {
  try {
    const product = ristretto255.Point.fromBytes(share).multiply(scalar);
    return product.is0() ? undefined : product.toBytes();
  } catch {
    return undefined;
  }
}

/** The draft's `lv_cat`: each part after its length in LEB128. */
function withLengths(...parts: Uint8Array[]): Uint8Array {
  return concatBytes(...parts.flatMap((part) => [Uint8Array.from(leb128(part.length)), part]));
}

function leb128(value: number): number[] {
  return value < 128 ? [value] : [value & 127 | 128, ...leb128(value >> 7)];
}
