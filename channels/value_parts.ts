/** The parts of a stream's value, which are held until it is whole and so are outside the channel's window. */

import type { Link } from "../src/mesh/link.ts";

export const MAX_VALUE_BYTES = 16 * 1024 * 1024;
const MAX_PARTS = 65_536;

/** For all the streams of one link together. */
const MAX_HELD_BYTES = 64 * 1024 * 1024;

/** About what an array costs besides its content. */
const PART_OVERHEAD_BYTES = 128;

const accounts = new WeakMap<Link, { heldBytes: number }>();

export class ValueParts {
  readonly #account: { heldBytes: number };
  #parts: Uint8Array[] = [];
  #bytes = 0;

  constructor(link: Link) {
    this.#account = accounts.get(link) ?? { heldBytes: 0 };
    accounts.set(link, this.#account);
  }

  get isEmpty(): boolean {
    return this.#parts.length === 0;
  }

  /** Copies the part. Throws a RangeError past a limit. */
  add(part: Uint8Array): void {
    this.#parts.push(part.slice());
    this.#bytes += part.length;
    this.#account.heldBytes += part.length + PART_OVERHEAD_BYTES;

    if (this.#bytes > MAX_VALUE_BYTES || this.#parts.length > MAX_PARTS) throw new RangeError("a value is too large");
    if (this.#account.heldBytes > MAX_HELD_BYTES) throw new RangeError("too many values are unfinished");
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
    this.#account.heldBytes -= this.#bytes + this.#parts.length * PART_OVERHEAD_BYTES;
    this.#parts = [];
    this.#bytes = 0;
  }
}
