/**
 * The time that handshakes which lead nowhere may take. Anybody may use a common allowance. Once that is spent, each
 * class of message lives on a reserve of its own. A flood soon gives its address, its port or its key a bad record, and
 * so moves into another class than the peers that have none.
 */

import { BoundedMap } from "../bounded_map.ts";
import { TokenBucket } from "../rate_limit.ts";

/** Each is in milliseconds of work: in a second, and at once. */
const COMMON_MS = { perSecond: 100, burst: 50 };
const CLEAN_RESERVE_MS = { perSecond: 50, burst: 50 };
const SUSPECT_RESERVE_MS = { perSecond: 10, burst: 10 };
const SUSPECT_SOURCE_MS = { perSecond: 25, burst: 50 };

/** A record is bad at this many wasted handshakes. One is forgiven in each interval. */
const MAX_STRIKES = 3;
const STRIKE_LIFE_MS = 10_000;

const MAX_RECORDS = 16_384;
const MAX_SUSPECT_SOURCES = 4096;

/** What is known of a message before any key agreement. */
export interface Traits {
  /** As `sourceOf` gives it. */
  readonly source: string;
  readonly pipeKey: string;

  /** The start of its ephemeral key, which a replay cannot change. */
  readonly ephemeral: string;

  /** It shows that its maker knew our public key. */
  readonly isMarked: boolean;

  /** Its pipe has linked before, or was dialled. */
  readonly isFamiliar: boolean;
}

/** The buckets that pay for a message. */
export type Payers = readonly TokenBucket[];

export class HandshakeBudget {
  readonly #common = bucketOf(COMMON_MS);
  readonly #reserves = new Map<string, TokenBucket>();
  readonly #suspectSources = new BoundedMap<string, TokenBucket>(MAX_SUSPECT_SOURCES);

  /** When each record will be free of strikes. */
  readonly #records = new BoundedMap<string, number>(MAX_RECORDS);

  /** Returns who pays for this message if it leads nowhere, or undefined if it must not be read. */
  admit(traits: Traits, now: number): Payers | undefined {
    const [isBadSource, isBadPipe, isBadKey] = recordsOf(traits).map((record) => this.#isBad(record, now));
    const isFamiliar = traits.isFamiliar && !isBadPipe;
    const isClean = isFamiliar || !(isBadSource || isBadPipe || isBadKey);

    const place = isBadPipe ? "pipe" : isBadSource ? "source" : "none";
    const kind = isFamiliar ? "familiar" : `${traits.isMarked} ${place} ${isBadKey}`;

    const reserve = bucketIn(this.#reserves, kind, isClean ? CLEAN_RESERVE_MS : SUSPECT_RESERVE_MS);
    const shared = [this.#common, reserve].find((bucket) => bucket.take(now, 0));
    if (shared === undefined) return undefined;
    if (isFamiliar || !isBadSource) return [shared];

    const own = bucketIn(this.#suspectSources, `${kind} ${traits.source}`, SUSPECT_SOURCE_MS);
    return own.take(now, 0) ? [shared, own] : undefined;
  }

  /** Notes a handshake that has led nowhere so far. */
  strike(traits: Traits, now: number): void {
    for (const record of recordsOf(traits)) {
      const freeAt = Math.max(this.#records.get(record) ?? now, now) + STRIKE_LIFE_MS;
      this.#records.set(record, Math.min(freeAt, now + MAX_STRIKES * STRIKE_LIFE_MS));
    }
  }

  /** Takes back a strike, because its handshake has proved good. */
  pardon(traits: Traits, now: number): void {
    for (const record of recordsOf(traits)) {
      const freeAt = (this.#records.get(record) ?? now) - STRIKE_LIFE_MS;

      if (freeAt > now) this.#records.set(record, freeAt);
      else this.#records.delete(record);
    }
  }

  #isBad(record: string, now: number): boolean {
    return (this.#records.get(record) ?? now) > now + (MAX_STRIKES - 1) * STRIKE_LIFE_MS;
  }
}

/** Anybody can make junk without the mark, so that is never held against messages with it. */
function recordsOf({ source, pipeKey, ephemeral, isMarked }: Traits): string[] {
  const mark = isMarked ? "+" : "-";
  return [`${mark}source ${source}`, `${mark}pipe ${pipeKey}`, `${mark}key ${ephemeral}`];
}

function bucketOf({ perSecond, burst }: typeof COMMON_MS): TokenBucket {
  return new TokenBucket(perSecond, burst);
}

function bucketIn(buckets: Map<string, TokenBucket>, key: string, limits: typeof COMMON_MS): TokenBucket {
  if (!buckets.has(key)) buckets.set(key, bucketOf(limits));
  return buckets.get(key)!;
}
