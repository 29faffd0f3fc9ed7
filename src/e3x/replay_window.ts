/** Remembers which of the latest numbers were seen, in any order (RFC 6479). Anything older counts as seen. */
export class ReplayWindow {
  /** A ring that grows as it is used, since a router has thousands of links that say next to nothing. */
  readonly #words = [0];
  readonly #count: number;
  #highestWord = 0;

  /** Holds at least `size` numbers below the highest. */
  constructor(size: number) {
    this.#count = Math.ceil(size / 32) + 1;
  }

  /** Returns true the first time that it is given a number, and false ever after. */
  accept(number: number): boolean {
    const count = this.#count;
    const word = Math.floor(number / 32);
    if (!Number.isSafeInteger(number) || word <= this.#highestWord - count) return false;

    for (let fresh = Math.max(this.#highestWord + 1, word - count + 1); fresh <= word; fresh++) {
      this.#words[fresh % count] = 0;
    }
    this.#highestWord = Math.max(this.#highestWord, word);

    const bit = 1 << (number % 32);
    if (this.#words[word % count] & bit) return false;

    this.#words[word % count] |= bit;
    return true;
  }
}
