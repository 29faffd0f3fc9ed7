import type { Admission } from "../../src/access/admission.ts";
import { targetOf } from "../../src/access/manage.ts";
import type { CoreLink } from "../../src/link/link.ts";

/** A service writes its ranges as its target, with this between them. */
export const RANGE_SEPARATOR = ", ";

const CHECK_MS = 1000;

/** A connection or a bound port, which lasts only while its address is in a range that the peer has. */
interface RangeUse {
  readonly link: CoreLink;
  readonly channel: { fail(reason: string): void };
  isWithin(range: string): boolean;
}

/** The ranges for which the peer was given `exit` or `reverse`. Gives undefined if a grant is for whatever is shared. */
export function grantedRanges({ access, mesh: { admission } }: CoreLink, service: string): string[] | undefined {
  const targets = access.grants
    .filter((grant) => admission.opens([grant], service))
    .map((grant) => targetOf(grant, service));

  return targets.includes(undefined) ? undefined : targets.flatMap((target) => target!.split(RANGE_SEPARATOR));
}

/** The link ends channels whose service is lost. This ends those whose range is lost, while another range remains. */
export class RangeWatch {
  readonly #uses = new Set<RangeUse>();
  readonly #admission: Admission;
  readonly #service: string;
  readonly #stopListening: () => void;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(admission: Admission, service: string) {
    this.#admission = admission;
    this.#service = service;

    // The signal may come in the middle of a change to the store.
    this.#stopListening = admission.narrowed.listen(() => queueMicrotask(() => this.#checkAll()));
  }

  /** Returns a function to call when the use has ended. */
  add(use: RangeUse): () => void {
    this.#uses.add(use);
    this.#check(use);
    return () => void this.#uses.delete(use);
  }

  close(): void {
    this.#stopListening();
    this.#uses.clear();
    clearTimeout(this.#timer);
  }

  #checkAll(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;

    for (const use of this.#uses) this.#check(use);
  }

  #check(use: RangeUse): void {
    const grants = use.link.access.grants.filter((grant) => this.#admission.covers(grant, this.#service));
    const holding = grants.filter((grant) =>
      targetOf(grant, this.#service)?.split(RANGE_SEPARATOR).some(use.isWithin) ?? true
    );

    if (grants.length > 0 && holding.length === 0) {
      this.#uses.delete(use);
      use.channel.fail("your access to that address has ended");
    } else if (holding.some((grant) => this.#admission.lookAgainInMs(grant) < Infinity)) {
      this.#timer ??= setTimeout(() => this.#checkAll(), CHECK_MS);
    }
  }
}
