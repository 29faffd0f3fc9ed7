/**
 * What a peer may reach over one link. Anybody can replay a handshake, so what one earns belongs to the session that it
 * is about, and counts only while that session is the link's.
 */

import { type Grant, type HeldGrant, Priority, priorityOf } from "../access/grant.ts";
import type { Admission } from "./admission.ts";

/** What the further messages of one handshake came to. */
export interface Claim {
  /** Absent from an answer to our challenge, which cannot be a replay. */
  at: number | undefined;
  readonly messageCount: number;

  /** From its `uri` message. It may hold a secret. */
  readonly uri: string | undefined;
  grants: HeldGrant[];

  /** Gives the real grants, where admission has to wait until the sender has used the session's keys. */
  settle?: () => HeldGrant[];
}

export class Standing {
  readonly #admission: Admission;
  #hashname: string;

  /** A revocation ends the link even if the peer has been let in again since, as its open channels may not be. */
  #lastRevocation: number;

  /** This is there because we dialled, and lasts as long as the link. */
  #dialled: HeldGrant[] = [];
  #claim: Claim | undefined;

  /** The claims of the sessions that are on offer. */
  #offered: WeakMap<object, Claim> | undefined;

  constructor(admission: Admission, hashname: string) {
    this.#admission = admission;
    this.#hashname = hashname;
    this.#lastRevocation = admission.lastRevocationOf(hashname);
  }

  get uri(): string | undefined {
    return this.#claim?.uri;
  }

  get isUnsettled(): boolean {
    return this.#claim?.settle !== undefined;
  }

  /** All that admits the peer, whether or not it has expired. With none, the link has to end. */
  get grants(): Grant[] {
    return this.#admission.grantsOf(this.#hashname, this.#held);
  }

  get isAdmitted(): boolean {
    return this.#lastRevocation === this.#admission.lastRevocationOf(this.#hashname) && this.grants.length > 0;
  }

  /** Undefined if the peer is no longer admitted. */
  get services(): string[] | undefined {
    return this.isAdmitted ? this.#unexpired.flatMap(({ services }) => services) : undefined;
  }

  get priority(): Priority {
    return this.#dialled.length > 0 ? Priority.named : priorityOf(this.#unexpired);
  }

  /** When the last of its grants runs out, in milliseconds since 1970. */
  get expiresAt(): number {
    return Math.max(...this.grants.map(({ expiresAt }) => expiresAt ?? Infinity));
  }

  /** Why the peer is refused what it may have had before, in words for that peer. */
  get obstacle(): string | undefined {
    if (!this.#admission.isCurrent) return "the peer cannot read its list of grants at present";

    const expired = this.grants.find((grant) => this.#admission.hasExpired(grant));
    return expired && `your ${expired.source} has expired`;
  }

  /** A grant that asks whether another peer is admitted must leave its own kind out, or two could ask in a circle. */
  grantsBesides(source: string): Grant[] {
    return this.#admission.grantsOf(this.#hashname, this.#held.filter(({ grant }) => grant.source !== source));
  }

  mayUse(service: string): boolean {
    return this.#admission.permits(this.#hashname, service, this.#held) && this.isAdmitted;
  }

  /** Whether a handshake that has earned these grants is answered on this link. */
  admits(earned: HeldGrant[]): boolean {
    return (this.#dialled.length > 0 && this.isAdmitted) || this.#admission.admits(this.#hashname, earned);
  }

  /** Admits a peer that we dial, and adds to what it may reach. */
  grant(services: string[]): void {
    const all = new Set([...this.#dialled.flatMap(({ grant }) => grant.services), ...services]);
    this.#dialled = [this.#admission.hold(this.#hashname, { services: [...all], source: "dialled" })];
  }

  /** The name that we dialled has proved to be that of a process of this home, whose grants and revocations count. */
  moveTo(hashname: string): void {
    this.#hashname = hashname;
    this.#lastRevocation = this.#admission.lastRevocationOf(hashname);
    if (this.#dialled.length > 0) this.grant([]);
  }

  /** Takes the claim of a handshake about this session, which may be the live one or only on offer. */
  note(session: object, claim: Claim, live: object | undefined): void {
    const earlier = session === live ? this.#claim : this.#offered?.get(session);
    if (earlier && !supersedes(claim, earlier)) return;

    claim.at ??= earlier?.at;
    if (session !== live) (this.#offered ??= new WeakMap()).set(session, claim);
    if (session === live || live === undefined) this.#claim = claim;
  }

  beginSession(session: object): void {
    this.#claim = this.#offered!.get(session);
    this.#offered = undefined;
  }

  /** The peer has sent a packet in the live session. Returns whether it is admitted. */
  settle(): boolean {
    const claim = this.#claim!;

    claim.grants = claim.settle!();
    claim.settle = undefined;
    return this.isAdmitted;
  }

  get #held(): HeldGrant[] {
    return [...this.#dialled, ...this.#claim?.grants ?? []];
  }

  get #unexpired(): Grant[] {
    return this.grants.filter((grant) => !this.#admission.hasExpired(grant));
  }
}

/** Stock telehash does not say what else it sends, so its handshake is judged again with each further message. */
function supersedes(claim: Claim, earlier: Claim): boolean {
  if (claim.at === undefined || earlier.at === undefined) return true;
  return claim.at > earlier.at || (claim.at === earlier.at && claim.messageCount > earlier.messageCount);
}
