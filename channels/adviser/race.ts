/**
 * Races a route against the one in use. A route that runs through the link itself, as a VPN in one of its tunnels does,
 * cannot win: its probe leaves after the other, on the same wire, and its answer comes back behind the other's.
 */

import { Alarm } from "../../src/base/clock.ts";
import type { CoreLink, KnownRoute } from "../../src/link/link.ts";
import type { CoreMesh } from "../../src/mesh/mesh.ts";

/** Loss or reordering can hand any route one round, so it has to win several. */
const ROUNDS_TO_WIN = 4;
const MAX_ROUNDS = 8;

export interface RaceResult {
  /** The route answered first in every round that it finished. */
  readonly hasWon: boolean;

  /** The route answered once while no content came in elsewhere, so the link did not carry that answer. */
  readonly isApart: boolean;

  /** The quickest answer of each, which is Infinity for one that gave none. */
  readonly rttMs: number;
  readonly activeRttMs: number;
}

/** Whether the link could have carried an answer that has just come in on this route, after `rttMs`. */
export function mayHaveCarried(link: CoreLink, route: KnownRoute, rttMs: number): boolean {
  const sentAt = link.mesh.environment.clock.now() - rttMs;
  return link.knownRoutes.some((other) => other !== route && other.contentAt >= sentAt);
}

/** Returns a function that calls the race off. */
export function race(
  { mesh, link, route }: { mesh: CoreMesh; link: CoreLink; route: KnownRoute },
  onResult: (result: RaceResult) => void,
): () => void {
  const result = { hasWon: false, isApart: false, rttMs: Infinity, activeRttMs: Infinity };
  const active = link.pipe!;
  const alarm = new Alarm(mesh.environment.clock, nextRound);
  let rounds = 0;
  let wins = 0;
  let isOver = false;

  function callOff(): void {
    isOver = true;
    alarm.stop();
  }

  function finish(hasWon: boolean): void {
    callOff();
    onResult({ ...result, hasWon });
  }

  function nextRound(): void {
    if (rounds === MAX_ROUNDS) return finish(false);

    const round = ++rounds;
    let isBeaten = false;

    alarm.setAfter(Math.max(link.patienceMs, route.rttMs < Infinity ? 2 * route.rttMs : 0));

    mesh.prober(link, {
      pipe: route.pipe,
      onAnswer(rttMs) {
        if (isOver) return;

        result.rttMs = Math.min(result.rttMs, rttMs);
        result.isApart ||= !mayHaveCarried(link, route, rttMs);

        if (isBeaten || ++wins === ROUNDS_TO_WIN) finish(!isBeaten);
        else if (round === rounds) nextRound();
      },
    });

    mesh.prober(link, {
      pipe: active,
      onAnswer(rttMs) {
        isBeaten = true;
        result.activeRttMs = Math.min(result.activeRttMs, rttMs);
      },
    });
  }

  nextRound();
  return callOff;
}
