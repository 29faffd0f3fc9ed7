/** Rations the work that handshakes from anybody can cause, and hands on those that are whole. */

import { BoundedMap } from "../bounded_map.ts";
import type { Drops } from "../drops.ts";
import type { LocalIdentity } from "../e3x/exchange.ts";
import type { Environment } from "../environment.ts";
import { RateLimiter, TokenBucket } from "../rate_limit.ts";
import { type HandshakeGroup, HandshakeInbox } from "./handshake_inbox.ts";
import type { Pipe } from "./transport.ts";

const MESSAGES_PER_SOURCE = { perSecond: 50, burst: 200, sources: 4096 };

/** Handshakes that lead nowhere may take this many milliseconds in each second, so links outlive a flood of them. */
const WASTED_MS_PER_SECOND = 250;
const WASTED_MS_BURST = 50;

/** A recorded handshake verifies however often it is replayed. So past this, one home's count as leading nowhere. */
const GOOD_HANDSHAKES_PER_HOME = { perSecond: 20, burst: 300, sources: 4096 };

/** Sources that have linked before, which go on being heard during such a flood. */
const MAX_FAMILIAR_SOURCES = 4096;

interface GateContext {
  readonly environment: Environment;
  readonly identities: ReadonlyMap<string, LocalIdentity>;
  readonly drops: Drops;
}

/** Verifies and admits a handshake. Returns why it was dropped, if it was. */
type Judge = (group: Required<HandshakeGroup>, pipe: Pipe) => string | undefined;

export class HandshakeGate {
  readonly #mesh: GateContext;
  readonly #judge: Judge;
  readonly #inbox: HandshakeInbox;
  readonly #sources = new RateLimiter(MESSAGES_PER_SOURCE);
  readonly #homes = new RateLimiter(GOOD_HANDSHAKES_PER_HOME);
  readonly #wastedTime = new TokenBucket(WASTED_MS_PER_SECOND, WASTED_MS_BURST);
  readonly #familiar = new BoundedMap<string, true>(MAX_FAMILIAR_SOURCES);
  #unfinished: { source: string; spentMs: number } | undefined;

  constructor(mesh: GateContext, judge: Judge) {
    this.#mesh = mesh;
    this.#judge = judge;
    this.#inbox = new HandshakeInbox(mesh.identities);
  }

  /** Takes a message packet. Returns why it was dropped, if it was. */
  receive(pipe: Pipe, packet: Uint8Array): string | undefined {
    const { clock } = this.#mesh.environment;
    const startedAt = clock.now();

    const isExpected = this.#familiar.has(pipe.key) || this.#unfinished?.source === pipe.key;
    if (!isExpected && !this.#wastedTime.take(startedAt, 0)) return "handshake_flood";
    if (!this.#sources.take(pipe.key, startedAt)) return "handshake_flood";

    const group = this.#inbox.take(packet);
    const drop = typeof group === "object" ? this.#judge(group, pipe) : group;

    // A message that had to wait for the rest of its handshake was no waste, if that handshake then proves good.
    const spentMs = clock.now() - startedAt;
    const isGood = drop === undefined && typeof group === "object" &&
      this.#homes.take(group.link.sender.hashname, startedAt);
    const refundMs = this.#unfinished?.source === pipe.key ? this.#unfinished.spentMs : 0;

    this.#wastedTime.charge(isGood ? -refundMs : spentMs);
    this.#unfinished = group === undefined ? { source: pipe.key, spentMs } : undefined;
    return drop;
  }

  /** Notes that replies are expected on this pipe. */
  expect(pipe: Pipe): void {
    this.#familiar.set(pipe.key, true);
  }
}
