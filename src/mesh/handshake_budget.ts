/**
 * The time that handshakes which lead nowhere may take. Anybody may use a common allowance. Once that is spent, each
 * class of message lives on a reserve of its own. A flood soon gives its address, its port or its key a bad record, and
 * so moves into another class than the peers that have none.
 */

import { BoundedMap } from "../base/bounded_map.ts";
import { TokenBucket } from "../base/rate_limit.ts";

/** Each allowance is in milliseconds of work: so many in a second, and so many at once. */
const COMMON_MS = { perSecond: 100, burst: 50 };
const CLEAN_RESERVE_MS = { perSecond: 50, burst: 50 };
const SUSPECT_RESERVE_MS = { perSecond: 10, burst: 10 };
const SUSPECT_SOURCE_MS = { perSecond: 25, burst: 50 };

/** A record is bad at this many wasted handshakes. */
const MAX_STRIKES = 3;

/** An address may pass to somebody else. A real peer takes a new key when it dials afresh, and a recording never can. */
const PLACE_STRIKE_MS = 10_000;
const KEY_STRIKE_MS = 3_600_000;

const MAX_RECORDS = 4096;
const MAX_SUSPECT_SOURCES = 4096;

export interface Traits {
  /** The sender's source, as `sourceOf` gives it. */
  readonly source: string;
  readonly pipeKey: string;

  /** The start of the message's ephemeral key, which a replay cannot change. */
  readonly ephemeral: string;

  /** The message shows that its maker knew our public key. */
  readonly isMarked: boolean;

  /** The message's pipe has linked before, or was dialled. */
  readonly isFamiliar: boolean;
}

export type Payers = readonly TokenBucket[];

export class HandshakeBudget {
  readonly #common = new TokenBucket(COMMON_MS.perSecond, COMMON_MS.burst);
  readonly #reserves = new Map<string, TokenBucket>();
  readonly #suspectSources = new BoundedMap<string, TokenBucket>(MAX_SUSPECT_SOURCES);
  readonly #marked = newRecords();
  readonly #unmarked = newRecords();

  /** Returns who pays for this message if it leads nowhere, or undefined if it must not be read. */
  admit(traits: Traits, now: number): Payers | undefined {
    const [isBadSource, isBadPipe, isBadKey] = this.#recordsOf(traits).map(([strikes, name]) =>
      strikes.isBad(name, now)
    );
    const isFamiliar = traits.isFamiliar && !isBadPipe;
    const isClean = isFamiliar || !(isBadSource || isBadPipe || isBadKey);

    const place = isBadPipe ? "pipe" : isBadSource ? "source" : "none";
    const kind = isFamiliar ? "familiar" : `${traits.isMarked} ${place} ${isBadKey}`;

    const reserve = bucketIn(this.#reserves, kind, isClean ? CLEAN_RESERVE_MS : SUSPECT_RESERVE_MS);
    const shared = [this.#common, reserve].find((bucket) => bucket.balance(now) >= 0);
    if (shared === undefined) return undefined;
    if (isFamiliar || !isBadSource) return [shared];

    const own = bucketIn(this.#suspectSources, `${kind} ${traits.source}`, SUSPECT_SOURCE_MS);
    return own.balance(now) >= 0 ? [shared, own] : undefined;
  }

  strike(traits: Traits, now: number): void {
    for (const [strikes, name] of this.#recordsOf(traits)) strikes.add(name, now);
  }

  /** Takes back a strike, because its handshake has proved good. */
  pardon(traits: Traits, now: number): void {
    for (const [strikes, name] of this.#recordsOf(traits)) strikes.remove(name, now);
  }

  /** Anybody can make junk without the mark, so that is never held against messages with it. */
  #recordsOf({ source, pipeKey, ephemeral, isMarked }: Traits): [Strikes, string][] {
    const [sources, pipes, keys] = isMarked ? this.#marked : this.#unmarked;
    return [[sources, source], [pipes, pipeKey], [keys, ephemeral]];
  }
}

/** Counts the recent strikes against each name. One is forgiven in each `lifeMs`. */
class Strikes {
  readonly #lifeMs: number;

  /** When each name will be free of strikes. */
  readonly #freeAt = new BoundedMap<string, number>(MAX_RECORDS);

  constructor(lifeMs: number) {
    this.#lifeMs = lifeMs;
  }

  isBad(name: string, now: number): boolean {
    return (this.#freeAt.get(name) ?? now) > now + (MAX_STRIKES - 1) * this.#lifeMs;
  }

  add(name: string, now: number): void {
    const freeAt = Math.max(this.#freeAt.get(name) ?? now, now) + this.#lifeMs;
    this.#freeAt.set(name, Math.min(freeAt, now + MAX_STRIKES * this.#lifeMs));
  }

  remove(name: string, now: number): void {
    const freeAt = (this.#freeAt.get(name) ?? now) - this.#lifeMs;

    if (freeAt > now) this.#freeAt.set(name, freeAt);
    else this.#freeAt.delete(name);
  }
}

/** The strikes against sources, against pipes, and against keys. */
function newRecords(): Strikes[] {
  return [PLACE_STRIKE_MS, PLACE_STRIKE_MS, KEY_STRIKE_MS].map((lifeMs) => new Strikes(lifeMs));
}

function bucketIn(buckets: Map<string, TokenBucket>, key: string, limits: typeof COMMON_MS): TokenBucket {
  if (!buckets.has(key)) buckets.set(key, new TokenBucket(limits.perSecond, limits.burst));
  return buckets.get(key)!;
}
