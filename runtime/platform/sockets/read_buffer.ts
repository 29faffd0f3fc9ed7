/** Where a connection's reads go. A waiting read pins its buffer, so only a busy connection has a large one. */

import { KIB } from "../../../src/base/budget.ts";

/** One packet of the usual size does not fill it. */
export const SMALL_BUFFER_BYTES = 2 * KIB;
export const LARGE_BUFFER_BYTES = 32 * KIB;

/** This limit is for the whole process. Further busy connections read in smaller steps. */
export const MAX_LARGE_BUFFERS = 256;

/** A busy connection changes buffers often, which should make no garbage. */
const MAX_SPARE_BUFFERS = 8;

const spares: Uint8Array[] = [];
let lentCount = 0;

export class ReadBuffer {
  readonly #small = new Uint8Array(SMALL_BUFFER_BYTES);
  #large: Uint8Array | undefined;

  get bytes(): Uint8Array {
    return this.#large ?? this.#small;
  }

  /** Chooses the next read's buffer by how much the last one brought, which must have been dealt with. */
  adapt(count: number): void {
    if (count < SMALL_BUFFER_BYTES) return this.shrink();
    if (this.#large !== undefined || lentCount >= MAX_LARGE_BUFFERS) return;

    lentCount++;
    this.#large = spares.pop() ?? new Uint8Array(LARGE_BUFFER_BYTES);
  }

  /** Gives the large buffer back. No read may be waiting on it. */
  shrink(): void {
    if (this.#large === undefined) return;

    lentCount--;
    if (spares.length < MAX_SPARE_BUFFERS) spares.push(this.#large);
    this.#large = undefined;
  }
}
