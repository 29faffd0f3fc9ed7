/** Notices that a link's datagrams are the bottleneck at a low rate, and tries whether a connection delivers far more. */

import { Alarm } from "../../src/base/clock.ts";
import type { CoreLink, KnownRoute } from "../../src/link/link.ts";
import type { CoreMesh } from "../../src/mesh/mesh.ts";
import { Rank } from "../../src/wire/pipe.ts";
import { tryLoad } from "./load_trial.ts";

/** Without `rate`, an open asks the peer to connect. With it, the sender has moved to this route; 0 is for the way back. */
export const THROTTLED_CHANNEL_TYPE = "hashmesh:throttled";

/** The link is looked at for two seconds, and has to be short of room for most of them. */
const SAMPLE_MS = 100;
const SAMPLES = 20;
const MAX_SAMPLES_WITH_ROOM = 7;

/** Above 12 Mbit/s, a trial would cost more than it is likely to gain. */
export const MAX_THROTTLED_BYTES_PER_SECOND = 1_500_000;

/** After each trial that gains nothing, the pause before the next is four times as long, between these. */
const FIRST_PAUSE_MS = 30_000;
const MAX_PAUSE_MS = 600_000;

/** A connection takes some round trips to open, which may have to wait behind the link's traffic. */
const CONNECT_MS = 1000;

export class ThrottleWatch {
  readonly #mesh: CoreMesh;
  readonly #link: CoreLink;
  readonly #onBetter: (route: KnownRoute, bytesPerSecond: number) => void;

  #callOff: (() => void) | undefined;
  #pausedUntil = -Infinity;
  #pauseMs = FIRST_PAUSE_MS;
  #connectedAt = -Infinity;

  constructor(mesh: CoreMesh, link: CoreLink, onBetter: (route: KnownRoute, bytesPerSecond: number) => void) {
    this.#mesh = mesh;
    this.#link = link;
    this.#onBetter = onBetter;
  }

  onLoad(): void {
    const link = this.#link;
    const { clock } = this.#mesh.environment;
    if (this.#callOff || clock.now() < this.#pausedUntil) return;

    const start = { at: clock.now(), bytes: link.load.congestion.deliveredBytes };
    let samples = 0;
    let withRoom = 0;

    const alarm: Alarm = new Alarm(clock, () => {
      if (!link.load.isBacklogged && ++withRoom > MAX_SAMPLES_WITH_ROOM) return this.stop();
      if (++samples < SAMPLES) return alarm.setAfter(SAMPLE_MS);

      const bytes = Math.max(1, link.load.congestion.deliveredBytes - start.bytes);
      const bytesPerSecond = bytes * 1000 / (clock.now() - start.at);
      if (bytesPerSecond > MAX_THROTTLED_BYTES_PER_SECOND || link.state !== "up") return this.stop();
      this.#findConnection(bytesPerSecond);
    });

    alarm.setAfter(SAMPLE_MS);
    this.#callOff = () => alarm.stop();
  }

  /** Opens the connections that we can. The peer hears of each by its probe, and checks it in turn. */
  connect(onAnswer: (route: KnownRoute, rttMs: number) => void = () => {}): void {
    const now = this.#mesh.environment.clock.now();
    if (now - this.#connectedAt < CONNECT_MS) return;

    this.#connectedAt = now;
    for (const route of this.#connections) {
      this.#mesh.prober(this.#link, { pipe: route.pipe, onAnswer: (rttMs) => onAnswer(route, rttMs) });
    }
  }

  stop(): void {
    this.#callOff?.();
    this.#callOff = undefined;
  }

  get #connections(): KnownRoute[] {
    return this.#link.knownRoutes.filter(({ pipe }) => pipe.rank === Rank.stream && !pipe.bytesPerSecond);
  }

  /** Perhaps only the peer can dial, so it is asked to, and the first connection that answers is tried. */
  #findConnection(bytesPerSecond: number): void {
    const link = this.#link;
    let triesLeft = 4;

    const alarm: Alarm = new Alarm(this.#mesh.environment.clock, () => {
      if (triesLeft-- === 0) return this.#pause();

      alarm.setAfter(CONNECT_MS);
      link.notify({ type: THROTTLED_CHANNEL_TYPE });
      this.connect((route, rttMs) => {
        if (this.#callOff !== callOff) return;

        // The answer also took the time of connecting, and of waiting behind our own traffic.
        const load = { route, bytesPerSecond, rttMs: Math.min(rttMs, link.activeRoute!.rttMs) };

        callOff();
        this.#callOff = tryLoad({ mesh: this.#mesh, link }, load, (delivers) => {
          if (!delivers) return this.#pause();

          this.stop();
          this.#onBetter(route, bytesPerSecond);
        });
      });
    });

    const callOff = this.#callOff = () => alarm.stop();
    alarm.setAfter(0);
  }

  #pause(): void {
    this.stop();
    this.#pausedUntil = this.#mesh.environment.clock.now() + this.#pauseMs;
    this.#pauseMs = Math.min(MAX_PAUSE_MS, 4 * this.#pauseMs);
  }
}
