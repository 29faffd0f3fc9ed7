/** One kind of event, and whoever listens for it. */
export class Signal<Details extends unknown[] = []> {
  #listeners: Set<(...details: Details) => void> | undefined;

  listen(listener: (...details: Details) => void): () => void {
    (this.#listeners ??= new Set()).add(listener);
    return () => void this.#listeners?.delete(listener);
  }

  emit(...details: Details): void {
    for (const listener of [...this.#listeners ?? []]) listener(...details);
  }
}
