/** How many Tox packets one source may have handled. Data packets of a session are not counted. */

import { type Address, addressGroupOf, formatAddress, scopeOf } from "../base/address.ts";
import { encodeHex } from "../base/bytes.ts";
import type { Clock } from "../base/clock.ts";
import type { Drops } from "../base/drops.ts";
import { RateLimiter } from "../base/rate_limit.ts";
import { Kind } from "./context.ts";

/** The limit on requests whose replies are larger than they are, and go to an address that may be forged. */
const REQUESTS_PER_SOURCE = { perSecond: 50, burst: 200, sources: 4096 };

/** The limit on all else but data packets, which is mostly onion traffic, of which one busy hop brings much. */
const PACKETS_PER_SOURCE = { perSecond: 500, burst: 1000, sources: 4096 };

const AMPLIFYING_KINDS: ReadonlySet<number> = new Set([
  Kind.pingRequest,
  Kind.nodesRequest,
  Kind.cookieRequest,
  Kind.lanDiscovery,
  Kind.bootstrapInfo,
]);

export class SourceLimits {
  readonly #clock: Clock;
  readonly #drops: Drops;
  readonly #requests = new RateLimiter(REQUESTS_PER_SOURCE);
  readonly #packets = new RateLimiter(PACKETS_PER_SOURCE);

  constructor(clock: Clock, drops: Drops) {
    this.#clock = clock;
    this.#drops = drops;
  }

  /** Counts a packet of this kind. Returns false if it is over the limit. */
  admit(from: Address, kind: number): boolean {
    // Many nodes may share one private address, and nobody on the internet can be the victim of replies to it.
    return this.#take(scopeOf(from.ip) === "public" ? addressGroupOf(from.ip) : formatAddress(from), kind);
  }

  /** Counts a packet that came through a relay, which tells only the sender's DHT key. */
  admitRelayed(dhtKey: Uint8Array, kind: number): boolean {
    return this.#take(encodeHex(dhtKey), kind);
  }

  #take(source: string, kind: number): boolean {
    const isAllowed = (AMPLIFYING_KINDS.has(kind) ? this.#requests : this.#packets).take(source, this.#clock.now());

    if (!isAllowed) this.#drops.count("tox_rate_limit");
    return isAllowed;
  }
}
