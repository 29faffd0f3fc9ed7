/** Finds the largest packet that a route carries, and whether it carries batches, by probes and without ICMP (RFC 8899). */

import { Alarm } from "../clock.ts";
import type { Link } from "./link.ts";
import type { Route } from "./route.ts";

/** What is left for UDP of the usual MTUs: PPPoE, common tunnels, IPv6's minimum, 1000, and IPv4's minimum. */
const COMMON_SIZES = [1444, 1372, 1232, 952, 548];
const ROUNDS = 4;

export class MtuSearch {
  readonly #link: Link;
  readonly #alarm: Alarm;
  #search: { route: Route; round: number; largest: number; isInDoubt: boolean } | undefined;

  constructor(link: Link) {
    this.#link = link;
    this.#alarm = new Alarm(link.mesh.environment.clock, () => this.#nextRound());
  }

  /** With `isInDoubt`, packets of the present size have gone missing. */
  start(route: Route, isInDoubt: boolean): void {
    const { isStock, peerMtu } = this.#link.session!;
    if (this.#search?.route === route) return;

    route.mtuMeasuredAt = this.#link.mesh.environment.clock.now();
    if (route.pipe.maxMtu === undefined || isStock || peerMtu < route.pipe.mtu) return;

    // Until two packets have got through together again, each is sent alone.
    if (isInDoubt) route.takesBatches = false;

    this.#search = { route, round: 0, largest: 0, isInDoubt };
    this.#alarm.setAfter(0);
  }

  stop(): void {
    this.#search = undefined;
    this.#alarm.stop();
  }

  /** The largest size nearly always works, so without a doubt the first round tries only that. */
  #nextRound(): void {
    const search = this.#search!;
    const { route } = search;
    const ceiling = route.pipe.maxMtu ?? route.pipe.mtu;

    // Traffic goes on at once at a size that is known to pass. Later rounds raise it again if a probe was only lost.
    if (search.largest > 0 && search.largest < route.mtu) {
      route.mtu = search.largest;
      if (route === this.#link.routes.active) this.#link.channels.resendAll();
    }

    if (search.round++ === ROUNDS) return this.stop();

    const triesAll = search.round > 1 || search.isInDoubt;
    const sizes = [ceiling, ...triesAll ? COMMON_SIZES.filter((size) => size < ceiling) : []];
    this.#alarm.setAfter(this.#link.patienceMs);

    for (const size of sizes.filter((size) => size > search.largest)) {
      this.#probe(route, [size], () => {
        search.largest = Math.max(search.largest, size);
        route.mtu = Math.max(route.mtu, size);
        if (size === ceiling && route.takesBatches && this.#search === search) this.stop();
      });
    }

    if (search.largest > 0 && !route.takesBatches) {
      this.#probe(route, [search.largest, search.largest], () => route.takesBatches = true);
    }
  }

  /** Sends probes of these sizes as one batch, with nothing else in it. */
  #probe({ pipe }: Route, sizes: number[], onAnswer: () => void): void {
    const { mesh } = this.#link;

    mesh.outbox.flush();
    for (const size of sizes) mesh.prober(this.#link, { pipe, size, onAnswer });
    mesh.outbox.flush();
  }
}
