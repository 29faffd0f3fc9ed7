/** The parts of a stream's value, which are held until it is whole and so are outside the channel's window. */

import { Holding, type Source } from "../src/base/budget.ts";

export const MAX_VALUE_BYTES = 16 * 1024 * 1024;
const MAX_PARTS = 65_536;

/** Roughly what an array costs besides its content. */
const CHUNK_OVERHEAD_BYTES = 128;

export class ValueParts {
  readonly #memory: Holding;
  #chunks: Uint8Array[] = [];
  #bytes = 0;

  constructor(source: Source) {
    this.#memory = new Holding(source);
  }

  get isEmpty(): boolean {
    return this.#chunks.length === 0;
  }

  /** Copies the bytes. Throws a RangeError past a limit. */
  add(chunk: Uint8Array, { isLast }: { isLast: boolean }): void {
    this.#chunks.push(chunk.slice());
    this.#bytes += chunk.length;

    if (this.#bytes > MAX_VALUE_BYTES || this.#chunks.length > MAX_PARTS) throw new RangeError("a value is too large");
    if (isLast || this.#memory.take(chunk.length + CHUNK_OVERHEAD_BYTES)) return;

    throw new RangeError("too many values are unfinished");
  }

  takeWhole(): Uint8Array {
    const whole = new Uint8Array(this.#bytes);
    let offset = 0;

    // Spreading tens of thousands of arguments into `concatBytes` would overflow the stack.
    for (const chunk of this.#chunks) {
      whole.set(chunk, offset);
      offset += chunk.length;
    }

    this.discard();
    return whole;
  }

  discard(): void {
    this.#memory.add(-this.#memory.bytes);
    this.#chunks = [];
    this.#bytes = 0;
  }
}
