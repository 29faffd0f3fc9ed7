/**
 * What a peer may reach over one link. Anybody can replay a handshake, so what one earns belongs to the session that it
 * is about, and counts only while that session is the link's.
 */

import type { Session } from "../e3x/session.ts";
import type { Pass } from "./admission.ts";
import type { Link } from "./link.ts";
import { ALL_SERVICES } from "./trust.ts";

/** What the further messages of one handshake came to. */
export interface Claim {
  /** Absent from an answer to our challenge, which cannot be a replay. */
  at: number | undefined;
  readonly messageCount: number;

  /** From its `uri` message. It may hold a secret. */
  readonly uri: string | undefined;
  pass: Pass | undefined;

  /** Gives the real pass, where admission has to wait until the sender has used the session's keys. */
  settle?: () => Pass | undefined;
}

export class Standing {
  /** Because we dialled. It lasts as long as the link. */
  dialledPass: Pass | undefined;

  readonly #link: Link;
  #claim: Claim | undefined;

  /** Of the sessions that are on offer. */
  #offered: WeakMap<Session, Claim> | undefined;

  constructor(link: Link) {
    this.#link = link;
  }

  get uri(): string | undefined {
    return this.#claim?.uri;
  }

  get isUnsettled(): boolean {
    return this.#claim?.settle !== undefined;
  }

  /** Undefined if the peer is no longer admitted. */
  get services(): string[] | undefined {
    const { hashname, mesh } = this.#link;
    if (hashname === mesh.hashname) return [ALL_SERVICES];

    return mesh.admission.servicesOf(hashname, this.dialledPass, this.#claim?.pass);
  }

  /** Admits a peer that we dial, and adds to what it may reach. */
  grant(services: string[]): void {
    const { hashname, mesh } = this.#link;
    this.dialledPass = mesh.admission.pass(hashname, [...new Set([...this.dialledPass?.services ?? [], ...services])]);
  }

  /** Takes the claim of a handshake about this session, which may be the live one or only on offer. */
  note(session: Session, claim: Claim): void {
    const live = this.#link.session;
    const earlier = session === live ? this.#claim : this.#offered?.get(session);
    if (earlier && !supersedes(claim, earlier)) return;

    claim.at ??= earlier?.at;
    if (session !== live) (this.#offered ??= new WeakMap()).set(session, claim);
    if (session === live || live === undefined) this.#claim = claim;
  }

  beginSession(session: Session): void {
    this.#claim = this.#offered!.get(session);
    this.#offered = undefined;
  }

  /** The peer has sent a packet in the live session. Returns whether it is admitted. */
  settle(): boolean {
    const claim = this.#claim!;

    claim.pass = claim.settle!();
    claim.settle = undefined;
    return this.services !== undefined;
  }
}

/** Stock telehash does not say what else it sends, so its handshake is judged again with each further message. */
function supersedes(claim: Claim, earlier: Claim): boolean {
  if (claim.at === undefined || earlier.at === undefined) return true;
  return claim.at > earlier.at || (claim.at === earlier.at && claim.messageCount > earlier.messageCount);
}
