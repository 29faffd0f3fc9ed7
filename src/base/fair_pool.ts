/** Places that anybody can take. When one has to be given up, the source that holds the most loses its oldest. */
export class FairPool<Member, Source = string> {
  readonly #sources = new Map<Member, Source>();
  readonly #bySource = new Map<Source, Set<Member>>();

  get size(): number {
    return this.#sources.size;
  }

  get members(): Iterable<Member> {
    return this.#sources.keys();
  }

  countOf(source: Source): number {
    return this.#bySource.get(source)?.size ?? 0;
  }

  /** A member that is in the pool already keeps its source and its age. */
  add(member: Member, source: Source): void {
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
