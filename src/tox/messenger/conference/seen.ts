/** Tells a member's new messages from the copies that come round by other ways. */

const WINDOW = 256;

/** No copy is this late. Forgetting lets a member who restarted from an old profile, with old numbers, be heard. */
const FORGET_AFTER_MS = 60_000;

export class SeenNumbers {
  readonly #modulus: number;

  /** Each recent number is stored at the index that is its remainder. */
  readonly #recent = new Map<number, number>();
  #highest = 0;
  #lastNewAt = -Infinity;

  /** Numbers wrap at 2 to the power of `bits`. */
  constructor(bits: 16 | 32) {
    this.#modulus = 2 ** bits;
  }

  /** Records the number. Returns false if it was seen before, or is too far behind to tell. */
  add(number: number, now: number): boolean {
    if (now - this.#lastNewAt > FORGET_AFTER_MS) {
      this.#recent.clear();
      this.#highest = number;
    }

    const behind = (this.#highest - number + this.#modulus) % this.#modulus;

    if (behind > this.#modulus / 2) this.#highest = number;
    else if (behind >= WINDOW || this.#recent.get(number % WINDOW) === number) return false;

    this.#recent.set(number % WINDOW, number);
    this.#lastNewAt = now;
    return true;
  }

  isLatest(number: number): boolean {
    return number === this.#highest;
  }
}
