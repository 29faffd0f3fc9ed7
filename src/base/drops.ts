/** Counts of dropped packets, by reason. */
export class Drops {
  readonly #counts = new Map<string, number>();

  /** The reason is a fixed snake_case word, never a peer's text, so the table stays small. */
  count(reason: string): void {
    this.#counts.set(reason, this.get(reason) + 1);
  }

  get(reason: string): number {
    return this.#counts.get(reason) ?? 0;
  }

  toJSON(): Record<string, number> {
    return Object.fromEntries(this.#counts);
  }
}
