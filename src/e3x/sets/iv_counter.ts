/** The packet counter of cipher sets 1a, 1c and 2a, which is the first four bytes of a channel packet's IV. */

import { dataView, encodeText } from "../../base/bytes.ts";
import { sha256 } from "../../crypto/hash.ts";
import type { ChannelKeys } from "../cipher_set.ts";

export const COUNTER_BYTES = 4;

/** Keys wear out at half of the range, which leaves a link ample time to change them. */
const WORN_OUT_AT = 2 ** 31;

/** Counts from a start that looks random, as the specification asks, but that both ends can work out. */
export class IvCounter {
  readonly #sendingStart: number;
  readonly #receivingStart: number;
  #highest = 0;

  constructor(keys: ChannelKeys) {
    this.#sendingStart = startOf(keys.encrypt);
    this.#receivingStart = startOf(keys.decrypt);
  }

  get isWornOut(): boolean {
    return this.#highest >= WORN_OUT_AT;
  }

  /** Throws rather than repeat an IV, which would expose the plaintext. */
  write(iv: Uint8Array, counter: number): void {
    if (counter >= 2 ** 32) throw new RangeError("Cannot encrypt: these keys have used up their IVs");

    this.#highest = Math.max(this.#highest, counter);
    dataView(iv).setUint32(0, (this.#sendingStart + counter) >>> 0, true);
  }

  read(bytes: Uint8Array, start: number): number {
    return (dataView(bytes).getUint32(start, true) - this.#receivingStart) >>> 0;
  }
}

function startOf(key: Uint8Array): number {
  return dataView(sha256(encodeText("first IV"), key)).getUint32(0, true);
}
