/** The parts of a stream's value, which are held until it is whole and so are outside the channel's window. */

import { Holding, type Source } from "../src/base/budget.ts";

export const MAX_VALUE_BYTES = 16 * 1024 * 1024;
const MAX_PARTS = 65_536;

/** About what an array costs besides its content. */
const PART_OVERHEAD_BYTES = 128;

export class ValueParts {
  readonly #memory: Holding;
  #parts: Uint8Array[] = [];
  #bytes = 0;

  constructor(source: Source) {
    this.#memory = new Holding(source);
  }

  get isEmpty(): boolean {
    return this.#parts.length === 0;
  }

  /** Copies the part. Throws a RangeError past a limit. */
  add(part: Uint8Array, { isLast }: { isLast: boolean }): void {
    this.#parts.push(part.slice());
    this.#bytes += part.length;

    if (this.#bytes > MAX_VALUE_BYTES || this.#parts.length > MAX_PARTS) throw new RangeError("a value is too large");
    if (isLast || this.#memory.take(part.length + PART_OVERHEAD_BYTES)) return;

    throw new RangeError("too many values are unfinished");
  }

  takeWhole(): Uint8Array {
    const whole = new Uint8Array(this.#bytes);
    let offset = 0;

    // Spreading tens of thousands of arguments into `concatBytes` would overflow the stack.
    for (const part of this.#parts) {
      whole.set(part, offset);
      offset += part.length;
    }

    this.discard();
    return whole;
  }

  discard(): void {
    this.#memory.add(-this.#memory.bytes);
    this.#parts = [];
    this.#bytes = 0;
  }
}
