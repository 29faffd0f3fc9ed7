/** Who may link, and what they may reach. Knowing who a peer is does not admit it; the default is no. */

import { encodeText, equalBytes } from "../bytes.ts";
import type { Environment } from "../environment.ts";
import { randomBytes } from "../random.ts";
import { encodeBase32 } from "../wire/base32.ts";
import type { Packet } from "../wire/lob.ts";
import { INVITE_SECRET_BYTES, parameterOf } from "../wire/uri.ts";
import { ALL_SERVICES, type InviteRecord, type PeerRecord, type TrustStore } from "./trust.ts";

const DEFAULT_INVITE_LIFE_MS = 24 * 60 * 60 * 1000;

export interface InviteTerms {
  /** Default: all of them. */
  services?: string[];

  /** Default: 1. */
  uses?: number;

  /** Default: 24 hours. Infinity for never. */
  expiresInMs?: number;
}

/** The verified sender of a handshake. */
export interface Applicant {
  /** Of its home. */
  readonly hashname: string;

  /** Of its process, if a link follows from admitting it. */
  readonly name?: string;

  /** The messages that came with the link message, such as "uri" and "jwt", by type. */
  readonly messages: ReadonlyMap<string, Packet>;
}

/** What a rule gives. It is not stored, and lasts no longer than the session whose handshake earned it. */
export interface RuleGrant {
  readonly services: string[];

  /** What `peers` shows as the way in, such as "token". */
  readonly source: string;

  /** Milliseconds since 1970. From then on it opens no new channel, and those that are open go on. */
  readonly expiresAt?: number;

  /** Asked at every new channel, so it must be cheap. Once it gives false, the grant is gone as if revoked. */
  isValid?(): boolean;
}

/** Another way in, such as a signed token. It gives undefined for no. */
export type AdmissionRule = (applicant: Applicant) => RuleGrant | string[] | undefined;

/** A grant that is not stored. A later revocation cancels it. */
export interface Pass {
  readonly services: string[];

  /** The peer's `revokedAt` when the pass was made, or 0. Comparing these is safe from clocks that jump. */
  readonly lastRevocation: number;
}

export class Admission {
  readonly store: TrustStore;
  readonly rules: Set<AdmissionRule> = new Set();

  readonly #environment: Environment;
  readonly #allowed = new Map<string, Pass>();

  constructor(environment: Environment, store: TrustStore) {
    this.#environment = environment;
    this.store = store;
  }

  /** Stores a new invite, and returns its secret. */
  invite({ services = [ALL_SERVICES], uses = 1, expiresInMs = DEFAULT_INVITE_LIFE_MS }: InviteTerms = {}): Uint8Array {
    if (!Number.isSafeInteger(uses) || uses < 1) {
      throw new RangeError(`Cannot invite: uses is ${uses}, needs 1 or more`);
    }
    if (!(expiresInMs > 0)) throw new RangeError(`Cannot invite: it would expire in ${expiresInMs} ms, needs over 0`);

    const secret = randomBytes(this.#environment.random, INVITE_SECRET_BYTES);
    const expiresAt = expiresInMs === Infinity ? null : this.#environment.clock.wall() + expiresInMs;

    this.store.update((state) => {
      state.invites = state.invites.filter((invite) => this.isOpen(invite));
      state.invites.push({ secret: encodeBase32(secret), services: [...services], uses, expiresAt, redeemedBy: [] });
    });

    return secret;
  }

  /** Whether somebody can still redeem the invite. */
  isOpen({ redeemedBy, uses, expiresAt }: InviteRecord): boolean {
    return redeemedBy.length < uses && this.#environment.clock.wall() < (expiresAt ?? Infinity);
  }

  /** Admits a hashname for as long as this process runs, or until `disallow`. */
  allow(hashname: string, services: string[] = [ALL_SERVICES]): void {
    this.#allowed.set(hashname, this.pass(hashname, services));
  }

  disallow(hashname: string): void {
    this.#allowed.delete(hashname);
  }

  /** Every hashname that is admitted by name: stored, or allowed in this process. */
  admitted(): string[] {
    const names = new Set([...Object.keys(this.store.read().peers), ...this.#allowed.keys()]);
    return [...names].filter((hashname) => this.servicesOf(hashname) !== undefined);
  }

  /** Takes away every grant. Live links end at the mesh's next `enforceGrants`. */
  revoke(hashname: string): void {
    this.store.update(({ peers }) => {
      const { services: _services, ...kept } = peers[hashname] ?? {};
      peers[hashname] = { ...kept, revokedAt: Math.max(this.#environment.clock.wall(), (kept.revokedAt ?? 0) + 1) };
    });
  }

  recordOf(hashname: string): PeerRecord | undefined {
    return this.store.read().peers[hashname];
  }

  /** Stores facts about a peer, unless they are stored already. */
  remember(hashname: string, facts: PeerRecord): void {
    const known = this.recordOf(hashname);
    if (JSON.stringify({ ...known, ...facts }) === JSON.stringify(known)) return;

    this.store.update(({ peers }) => void (peers[hashname] = { ...peers[hashname], ...facts }));
  }

  /** A grant from now on, which only a revocation after now cancels. */
  pass(hashname: string, services: string[]): Pass {
    return { services, lastRevocation: this.recordOf(hashname)?.revokedAt ?? 0 };
  }

  /** What the hashname may reach now, counting the passes that its link holds. Undefined if it is not admitted. */
  servicesOf(hashname: string, ...passes: (Pass | undefined)[]): string[] | undefined {
    const record = this.recordOf(hashname);
    const lists = [...passes, this.#allowed.get(hashname)]
      .filter((pass) => pass !== undefined && pass.lastRevocation >= (record?.revokedAt ?? 0))
      .map((pass) => pass!.services);

    if (record?.services) lists.push(record.services);
    return lists.length > 0 ? lists.flat() : undefined;
  }

  /** Redeems the applicant's invite, if it has a good one, and returns the pass that the rules give it, if any. */
  consider(applicant: Applicant): Pass | undefined {
    this.#redeem(applicant);

    // A rule would let a revoked peer straight back in. Only a new invite or `allow` does that.
    const record = this.recordOf(applicant.hashname);
    if (record?.revokedAt !== undefined && this.servicesOf(applicant.hashname) === undefined) return undefined;

    const lists = [...this.rules].map((rule) => rule(applicant)).filter((grant) => grant !== undefined)
      .map((grant) => Array.isArray(grant) ? grant : grant.services);
    return lists.length > 0 ? this.pass(applicant.hashname, lists.flat()) : undefined;
  }

  /** The invite that the applicant could redeem now, if it shows one. */
  inviteOf(applicant: Applicant, invites = this.store.read().invites): InviteRecord | undefined {
    const secret = secretOf(applicant);
    if (secret === undefined) return undefined;

    return invites.find((invite) =>
      equalBytes(encodeText(invite.secret), encodeText(secret)) && this.isOpen(invite) &&
      !invite.redeemedBy.includes(applicant.hashname)
    );
  }

  #redeem(applicant: Applicant): void {
    const { hashname } = applicant;

    // Looking first keeps strangers from causing writes. Another process may still win the race, so look again.
    if (this.inviteOf(applicant) === undefined) return;

    this.store.update(({ invites, peers }) => {
      const invite = this.inviteOf(applicant, invites);
      if (invite === undefined) return;

      invite.redeemedBy.push(hashname);
      const services = new Set([...peers[hashname]?.services ?? [], ...invite.services]);
      peers[hashname] = { ...peers[hashname], services: [...services] };
    });
  }
}

/** Whether the applicant came by a URI with this secret, in base 32. For invites that are not stored. */
export function presentsSecret(applicant: Applicant, secret: string): boolean {
  return equalBytes(encodeText(secretOf(applicant) ?? ""), encodeText(secret));
}

function secretOf({ messages }: Applicant): string | undefined {
  return parameterOf(messages.get("uri")?.json?.uri, "invite");
}
