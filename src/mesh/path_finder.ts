/**
 * Keeps a live session on the best route that works: probes routes, switches between them, and tells the peer where we
 * are. Both ends probe each other's addresses at the same time, which is also what punches holes in NATs.
 */

import { Alarm, type Clock } from "../clock.ts";
import { PROBE_BYTES } from "../e3x/channel_table.ts";
import { TokenBucket } from "../rate_limit.ts";
import type { Path } from "../wire/path.ts";
import type { Link } from "./link.ts";
import { isToDevice } from "./link_timing.ts";
import { MtuSearch } from "./mtu_search.ts";
import type { Route, Routes } from "./route.ts";
import { Rank } from "./transport.ts";

/** A working route that leaves this many probes in a row unanswered is given up. */
const PROBES_TO_FAIL = 3;

/** An unconfirmed route gets this many, at doubling intervals, each time that there is a reason to try it. */
const PROBES_TO_TRY = 6;
const FIRST_TRY_INTERVAL_MS = 200;

/** While no route works, all are probed this often; the shorter time applies while somebody is waiting. */
const URGENT_SEARCH_INTERVAL_MS = 1000;
const IDLE_SEARCH_INTERVAL_MS = 5000;

/** While a better route is known not to work, both ends try it again at intervals that double between these. */
const MIN_RETRY_BETTER_MS = 10_000;
const MAX_RETRY_BETTER_MS = 300_000;

const ANNOUNCE_TRIES = 5;
const MAX_CHECK_SPACING_MS = 500;
const MIN_CHECK_INTERVAL_MS = 500;
const MTU_LIFE_MS = 600_000;

/** The peer is using another route and has been silent on ours for this long: perhaps ours has failed. */
const ONE_SIDED_SILENCE_MS = 1000;

/** Each probe holds a channel until it times out, so only so many new sources of packets are probed. */
const NEW_SOURCES_PER_SECOND = 10;
const NEW_SOURCES_BURST = 32;

export class PathFinder {
  /** With false the peer is not told our other addresses, as a router need not be. */
  tellsPaths = true;

  readonly #link: Link;
  readonly #routes: Routes;
  readonly #clock: Clock;
  readonly #alarm: Alarm;
  #mtuSearch: MtuSearch | undefined;
  #newSources: TokenBucket | undefined;

  #announceAt = Infinity;
  #announcesLeft = 0;
  #retryBetterMs = MIN_RETRY_BETTER_MS;
  #checkedAt = -Infinity;

  constructor(link: Link) {
    this.#link = link;
    this.#routes = link.routes;
    this.#clock = link.mesh.environment.clock;
    this.#alarm = new Alarm(this.#clock, () => this.#probeDue());
  }

  /** No route is known to work. */
  get isLost(): boolean {
    return !this.#routes.active?.isWorking;
  }

  /** Starts on the route that brought a new session. */
  begin(route: Route, { isRequester }: { isRequester: boolean }): void {
    this.stop();
    route.isWorking = true;
    route.heardAt = this.#clock.now();
    this.#routes.active = route;
    this.#retryBetterMs = MIN_RETRY_BETTER_MS;

    // Those who dial a router have all of its paths in its URI.
    if (isRequester || this.#link.mesh.bridge === undefined) this.announce();
  }

  stop(): void {
    this.#alarm.stop();
    this.#mtuSearch?.stop();
    this.#announceAt = Infinity;
    this.#routes.active = undefined;

    for (const route of this.#routes.all) {
      route.isWorking = false;
      route.unansweredProbes = 0;
      route.probeAt = Infinity;
    }
  }

  /** Tells the peer our paths, on which it probes them, and probes the better ones of its own. */
  announce(): void {
    this.#announcesLeft = ANNOUNCE_TRIES;
    this.#announceAt = this.#clock.now();
    this.#alarm.setAfter(0);
  }

  /** Probes a route that is not known to work, if using it would be a gain. */
  consider(route: Route): void {
    if (!route.isWorking && (this.isLost || route.pipe.rank < this.#routes.active!.pipe.rank)) this.#try(route);
  }

  /** Makes sure that the active route still works, and moves to another if it does not. */
  check(): void {
    const { active } = this.#routes;
    if (!active?.isWorking || active.probeAt < Infinity) return;
    if (this.#clock.now() - this.#checkedAt < MIN_CHECK_INTERVAL_MS) return;

    this.#checkedAt = this.#clock.now();
    this.#try(active);
  }

  /** Finds the active route's MTU, unless it is known. With `isInDoubt`, even then. */
  measureMtu(now: number, isInDoubt = false): void {
    const { active } = this.#routes;
    if (!active?.isWorking || now - active.mtuMeasuredAt < (isInDoubt ? ONE_SIDED_SILENCE_MS : MTU_LIFE_MS)) return;

    (this.#mtuSearch ??= new MtuSearch(this.#link)).start(active, isInDoubt);
  }

  /** A genuine packet came in on this route. That does not show that it leads back, since sources can be forged. */
  onHeard(route: Route, now: number): void {
    const active = this.#routes.active!;
    const wasQuiet = now - route.heardAt > ONE_SIDED_SILENCE_MS;
    route.heardAt = now;

    if (wasQuiet && !route.isWorking && this.#mayTryNewSource(now)) this.#try(route);
    if (route !== active && now - active.heardAt > ONE_SIDED_SILENCE_MS) this.check();
  }

  /** A round trip has succeeded on this route. */
  confirm(route: Route): void {
    const previous = this.#routes.active!;

    // The peer has moved to a route that is as good, and has not answered on the old one. Waiting longer gains nothing.
    const hasMoved = route.pipe.rank <= previous.pipe.rank && route.heardAt - previous.heardAt > ONE_SIDED_SILENCE_MS;
    if (hasMoved && previous.unansweredProbes > 0) previous.isWorking = false;

    const wasLost = this.isLost;

    route.isWorking = true;
    route.unansweredProbes = 0;
    route.probeAt = Infinity;
    this.#select(previous, wasLost);
  }

  #mayTryNewSource(now: number): boolean {
    return (this.#newSources ??= new TokenBucket(NEW_SOURCES_PER_SECOND, NEW_SOURCES_BURST)).take(now);
  }

  #try(route: Route): void {
    route.unansweredProbes = 0;
    route.probeAt = this.#clock.now();
    this.#alarm.setAfter(0);
  }

  #select(previous: Route, hadFailed: boolean): void {
    const best = this.#routes.best();
    if (best === undefined || (best === previous && !hadFailed)) return;

    this.#routes.active = best;
    this.#link.onRouteChange(previous, hadFailed);

    // The other end may have lost more than the route: its address, or what it knew of ours.
    if (hadFailed) this.announce();
  }

  #probeDue(): void {
    const now = this.#clock.now();

    if (this.#announceAt <= now) this.#sendAnnouncement(now);
    for (const route of [...this.#routes.all]) if (route.probeAt <= now) this.#probe(route, now);

    const next = Math.min(this.#announceAt, ...this.#routes.all.map((route) => route.probeAt));
    this.#alarm.setAt(next);
  }

  #probe(route: Route, now: number): void {
    const isActive = route === this.#routes.active;

    // One missed answer is reason enough to have the alternatives ready.
    if (isActive && route.isWorking && route.unansweredProbes === 1) {
      for (const other of this.#routes.all) if (other !== route && other.probeAt === Infinity) this.#try(other);
    }

    if (route.isWorking && route.unansweredProbes >= PROBES_TO_FAIL) this.#giveUp(route);

    if (!route.isWorking && !this.isLost && route.unansweredProbes >= PROBES_TO_TRY) {
      route.probeAt = Infinity;
      return this.#planRetry(now);
    }

    if (!route.isWorking || route.unansweredProbes > 0) route.pipe.mend?.();

    route.probeAt = now + this.#intervalFor(route);
    route.unansweredProbes++;

    // A peer can name routes that never answer, and each probe is held until it times out.
    if (isActive || this.#link.allowance.allows(PROBE_BYTES)) this.#send(route);
  }

  #intervalFor(route: Route): number {
    const { patienceMs, channels } = this.#link;

    // On a slow path the probes of a check overlap, and only the last is waited for in full.
    const mayOverlap = route.unansweredProbes < PROBES_TO_FAIL - 1 && !isToDevice(this.#link);
    if (route.isWorking) return mayOverlap ? Math.min(patienceMs, MAX_CHECK_SPACING_MS) : patienceMs;

    const tryingMs = FIRST_TRY_INTERVAL_MS * 2 ** Math.min(route.unansweredProbes, PROBES_TO_TRY);
    const searchingMs = channels.isBusy ? URGENT_SEARCH_INTERVAL_MS : IDLE_SEARCH_INTERVAL_MS;
    return this.isLost ? Math.max(patienceMs, Math.min(tryingMs, searchingMs)) : tryingMs;
  }

  #giveUp(route: Route): void {
    route.isWorking = false;
    route.unansweredProbes = 0;
    if (route !== this.#routes.active) return;

    this.#select(route, true);

    if (this.isLost) {
      for (const other of this.#routes.all) if (other.probeAt === Infinity) this.#try(other);
      this.#link.onRoutesLost();
    } else if (this.#routes.active!.probeAt === Infinity) {
      this.#try(this.#routes.active!);
    }
  }

  #planRetry(now: number): void {
    const { all, active } = this.#routes;
    const wantsBetter = all.some((route) => route.pipe.rank < active!.pipe.rank);

    // Nearly every pair of hosts knows a LAN address that can never work, so that alone is not worth the traffic.
    if (!wantsBetter || active!.pipe.rank <= Rank.datagram) return;
    if (this.#announceAt < Infinity) return;

    this.#announcesLeft = ANNOUNCE_TRIES;
    this.#announceAt = now + this.#retryBetterMs;
    this.#retryBetterMs = Math.min(MAX_RETRY_BETTER_MS, 2 * this.#retryBetterMs);
  }

  #sendAnnouncement(now: number): void {
    const tries = ANNOUNCE_TRIES - this.#announcesLeft--;
    this.#announceAt = this.#announcesLeft > 0 ? now + this.#link.patienceMs * 2 ** tries : Infinity;

    // A small device has no use for our paths, and a long list would not fit its packets.
    const isSmall = this.#link.session!.peerMtu < Infinity;
    this.#send(this.#routes.active!, isSmall || !this.tellsPaths ? [] : this.#link.mesh.paths());
    if (tries === 0) { for (const route of this.#routes.all) this.consider(route); }
  }

  #send(route: Route, paths?: Path[]): void {
    const link = this.#link;

    link.mesh.prober(link, {
      pipe: route.pipe,
      paths,
      onAnswer: (rttMs, seenAs) => {
        if (!this.#routes.all.includes(route)) return;

        if (paths && this.#announcesLeft < ANNOUNCE_TRIES) this.#announceAt = Infinity;
        route.rttMs = rttMs;
        this.confirm(route);
        if (route === this.#routes.active) link.onProbeAnswered(rttMs, seenAs);
      },
    });
  }
}
