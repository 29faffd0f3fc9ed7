/** Places that anybody can take. When one has to be given up, the source that holds the most loses its oldest. */
export class FairPool<Member> {
  readonly #sources = new Map<Member, string>();
  readonly #bySource = new Map<string, Set<Member>>();

  get size(): number {
    return this.#sources.size;
  }

  countOf(source: string): number {
    return this.#bySource.get(source)?.size ?? 0;
  }

  /** A member that is here already keeps its source and its age. */
  add(member: Member, source: string): void {
    if (this.#sources.has(member)) return;

    this.#sources.set(member, source);
    this.#bySource.set(source, (this.#bySource.get(source) ?? new Set<Member>()).add(member));
  }

  delete(member: Member): void {
    const source = this.#sources.get(member);
    if (source === undefined) return;

    this.#sources.delete(member);
    this.#bySource.get(source)!.delete(member);
    if (this.countOf(source) === 0) this.#bySource.delete(source);
  }

  /** The member that should go first, if its source holds more than this many places. */
  heaviest(moreThan = 0): Member | undefined {
    let largest: Set<Member> | undefined;

    for (const members of this.#bySource.values()) if (members.size > (largest?.size ?? moreThan)) largest = members;
    return largest?.values().next().value;
  }
}
