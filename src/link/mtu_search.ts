/** Finds the largest packet that a route carries, and whether it carries batches, by probes and without ICMP (RFC 8899). */

import type { PeerProfile } from "../e3x/profile.ts";
import type { Route } from "./route.ts";

/** This is what is left for UDP of the usual MTUs: PPPoE, common tunnels, IPv6's minimum, 1000, and IPv4's minimum. */
const COMMON_SIZES = [1444, 1372, 1232, 952, 548];
const ROUNDS = 4;

/** A route's MTU is found again after this long, or after the shorter time if packets have gone missing. */
const MTU_LIFE_MS = 600_000;
const DOUBTED_MTU_LIFE_MS = 1000;

export interface Round {
  readonly route: Route;

  /** The route's MTU has been lowered, so what is in flight on it will not arrive. */
  readonly hasShrunk: boolean;

  /** The probes of each are to be sent as one batch, with nothing else in it. */
  readonly batches: { readonly sizes: number[]; onAnswer(): void }[];
}

export class MtuSearch {
  deadline = Infinity;

  #search: { route: Route; round: number; largest: number; isInDoubt: boolean } | undefined;

  /** Does nothing if the MTU is known. With `isInDoubt`, packets of the present size have gone missing. */
  start(route: Route, now: number, peer: PeerProfile, isInDoubt: boolean): void {
    if (!route.isWorking || now - route.mtuMeasuredAt < (isInDoubt ? DOUBTED_MTU_LIFE_MS : MTU_LIFE_MS)) return;
    if (this.#search?.route === route) return;

    route.mtuMeasuredAt = now;
    if (route.pipe.maxMtu === undefined || !peer.joinsFragments || peer.mtu < route.pipe.mtu) return;

    // Until two packets have got through together again, each is sent alone.
    if (isInDoubt) route.takesBatches = false;

    this.#search = { route, round: 0, largest: 0, isInDoubt };
    this.deadline = now;
  }

  stop(): void {
    this.#search = undefined;
    this.deadline = Infinity;
  }

  /** The largest size nearly always works, so without a doubt the first round tries only that. */
  onDeadline(now: number, patienceMs: number): Round {
    const search = this.#search!;
    const { route, largest } = search;
    const ceiling = route.pipe.maxMtu ?? route.pipe.mtu;

    // Traffic goes on at once at a size that is known to pass. Later rounds raise it again if a probe was only lost.
    const hasShrunk = largest > 0 && largest < route.mtu;
    if (hasShrunk) route.mtu = largest;

    if (search.round++ === ROUNDS) {
      this.stop();
      return { route, hasShrunk, batches: [] };
    }

    const triesAll = search.round > 1 || search.isInDoubt;
    const sizes = [ceiling, ...triesAll ? COMMON_SIZES.filter((size) => size < ceiling) : []];

    const batches: Round["batches"] = sizes.filter((size) => size > largest).map((size) => ({
      sizes: [size],
      onAnswer: () => {
        search.largest = Math.max(search.largest, size);
        route.mtu = Math.max(route.mtu, size);
        if (size === ceiling && route.takesBatches && this.#search === search) this.stop();
      },
    }));

    if (largest > 0 && !route.takesBatches) {
      batches.push({ sizes: [largest, largest], onAnswer: () => route.takesBatches = true });
    }

    this.deadline = now + patienceMs;
    return { route, hasShrunk, batches };
  }
}
