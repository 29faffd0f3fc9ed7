/** A stock peer's nonces are random or even repeated, so its packets themselves are remembered against replay. */

import { Holding } from "../base/budget.ts";
import type { Allowance } from "./allowance.ts";

const MAX_REMEMBERED = 4096;

/** This many are enough for a peer with no channel open, since a replayed open is known by its id. */
const MIN_REMEMBERED = 16;

const ENTRY_BYTES = 64;

export class Fingerprints {
  readonly #allowance: Allowance;
  readonly #memory: Holding;

  /** The oldest comes first. */
  readonly #seen = new Set<number>();

  constructor(allowance: Allowance) {
    this.#allowance = allowance;
    this.#memory = new Holding(allowance.served);
  }

  /** Remembers a fingerprint, and returns false if it was remembered already. */
  accept(fingerprint: number): boolean {
    const memory = this.#memory;
    if (this.#seen.has(fingerprint)) return false;

    this.#seen.add(fingerprint);

    if (!this.#allowance.isServed) memory.add(-memory.bytes);
    else if (this.#seen.size > this.#capacity && this.#capacity < MAX_REMEMBERED) memory.take(ENTRY_BYTES);

    while (this.#seen.size > this.#capacity) this.#seen.delete(this.#seen.values().next().value!);
    return true;
  }

  close(): void {
    this.#memory.close();
  }

  get #capacity(): number {
    return MIN_REMEMBERED + this.#memory.bytes / ENTRY_BYTES;
  }
}

/** In every cipher set, the last six bytes are ciphertext or tag. */
export function fingerprintOf(bytes: Uint8Array, end: number): number {
  let fingerprint = 0;
  for (let index = end - 6; index < end; index++) fingerprint = fingerprint * 256 + bytes[index];
  return fingerprint;
}
