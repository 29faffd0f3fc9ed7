/**
 * A few onion paths that are known to work.
 * Silence alone does not say whether a path or the node at its end has failed, so a path is judged only by tests.
 */

import { Alarm } from "../../base/clock.ts";
import { TokenBucket } from "../../base/rate_limit.ts";
import type { ToxContext } from "../context.ts";
import type { HopChoice } from "./hop_choice.ts";
import { OnionPath } from "./path.ts";

const WANTED_PATHS = 4;

/** The longer a path lives, the more its hops can learn by watching it. */
const PATH_LIFETIME_MS = 1_200_000;

const NEW_PATHS_PER_SECOND = 0.5;
const NEW_PATHS_AT_ONCE = 48;
const REFILL_RETRY_MS = 2000;
const MAX_WAITING_USES = 256;

/** Sends a request along the path to a node that must be there if the path is. It may call back false, then true. */
export type PathTest = (path: OnionPath, result: (works: boolean) => void) => void;

export class PathPool {
  /** A path that had worked has failed, and with it every way back that used it. */
  onLoss: () => void = () => {};

  readonly #context: ToxContext;
  readonly #hops: HopChoice;
  readonly #test: PathTest;
  readonly #budget = new TokenBucket(NEW_PATHS_PER_SECOND, NEW_PATHS_AT_ONCE);
  readonly #alarm: Alarm;
  readonly #verdicts = new Map<OnionPath, ((works: boolean) => void)[]>();
  #paths: OnionPath[] = [];
  #waiting: ((path: OnionPath) => void)[] = [];
  #hasFailed = false;
  #turn = 0;
  #isClosed = false;

  constructor(context: ToxContext, hops: HopChoice, test: PathTest) {
    this.#context = context;
    this.#hops = hops;
    this.#test = test;
    this.#alarm = new Alarm(context.clock, () => this.wake());
  }

  /** Calls back with the preferred path if it works, else with another, as soon as there is one. */
  use(callback: (path: OnionPath) => void, preferred?: OnionPath): void {
    if (this.#isClosed) return;
    this.#refill();

    const usable = this.#usable();
    if (preferred !== undefined && usable.includes(preferred)) return callback(preferred);
    if (usable.length > 0) return callback(usable[this.#turn++ % usable.length]);

    if (this.#waiting.length < MAX_WAITING_USES) this.#waiting.push(callback);
    else this.#context.drops.count("tox_no_onion_path");
  }

  /** There may be better hops now. */
  wake(): void {
    for (const callback of this.#waiting.splice(0)) this.use(callback);
  }

  confirm(path: OnionPath): void {
    path.answeredAt = this.#context.clock.now();
    if (path.state === "new" || path.state === "doubted") this.#judge(path, true);
  }

  /** A request went unanswered. Calls back with whether the path works all the same. */
  doubt(path: OnionPath, verdict: (works: boolean) => void): void {
    if (path.state === "dead" || path.state === "retired") return verdict(false);

    this.#verdicts.set(path, [...this.#verdicts.get(path) ?? [], verdict]);
    if (path.state !== "working") return;

    path.state = "doubted";
    this.#test(path, (works) => works || path.state !== "doubted" || this.#judge(path, false));
  }

  close(): void {
    this.#isClosed = true;
    this.#alarm.stop();
  }

  /** Until a path has failed, new ones are trusted while their test is under way: that saves a round trip at the start. */
  #usable(): OnionPath[] {
    return this.#paths.filter(({ state }) => state === "working" || (state === "new" && !this.#hasFailed));
  }

  #refill(): void {
    const now = this.#context.clock.now();

    for (const path of this.#paths) {
      const isSpent = now - path.createdAt > PATH_LIFETIME_MS || this.#hops.isOutdone(path.hops);
      if (isSpent && path.state === "working") path.state = "retired";
    }

    this.#paths = this.#paths.filter(({ state }) => state !== "retired" && state !== "dead");

    // When all have failed, much of the network may be gone, and it takes many tries to find three live hops.
    const wanted = this.#hasFailed && this.#usable().length === 0 ? 2 * WANTED_PATHS : WANTED_PATHS;

    while (this.#paths.length < wanted) {
      const hops = this.#hops.choose();
      if (hops === undefined || !this.#budget.take(now)) return this.#alarm.setAfter(REFILL_RETRY_MS);

      const path = new OnionPath(this.#context, hops);
      this.#paths.push(path);
      this.#test(path, (works) => works || path.state !== "new" || this.#judge(path, false));
    }
  }

  #judge(path: OnionPath, works: boolean): void {
    const wasInUse = path.state === "doubted";
    const verdicts = this.#verdicts.get(path) ?? [];
    const isSurplus = works && !wasInUse &&
      this.#paths.filter(({ state }) => state === "working").length >= WANTED_PATHS;

    this.#verdicts.delete(path);
    path.state = !works ? "dead" : isSurplus ? "retired" : "working";

    if (!works) {
      this.#hasFailed = true;
      this.#hops.doubt(path.hops);
      this.#refill();
    }

    for (const verdict of verdicts) verdict(works);
    this.wake();
    if (wasInUse && !works) this.onLoss();
  }
}
