/** How many Tox packets one source may have handled. Data packets of a session are not counted. */

import { type Address, formatAddress, scopeOf } from "../address.ts";
import type { Clock } from "../clock.ts";
import type { Drops } from "../drops.ts";
import { RateLimiter } from "../rate_limit.ts";
import { Kind } from "./context.ts";

/** Requests whose replies go to an address that may be forged, and are larger than the request. */
const REQUESTS_PER_SOURCE = { perSecond: 50, burst: 200, sources: 4096 };

/** Everything else but data packets: mostly onion traffic, of which one busy hop brings much. */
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

  /** Counts a packet of this kind. False if it is over the limit. */
  admit(from: Address, kind: number): boolean {
    // Many nodes may share one private address, and nobody on the internet can be the victim of replies to it.
    const source = scopeOf(from.ip) === "public" ? from.ip : formatAddress(from);
    const isAllowed = (AMPLIFYING_KINDS.has(kind) ? this.#requests : this.#packets).take(source, this.#clock.now());

    if (!isAllowed) this.#drops.count("tox_rate_limit");
    return isAllowed;
  }
}
