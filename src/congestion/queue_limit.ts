/**
 * The window that leaves other flows their part of a short queue. BBR alone keeps such a queue overflowing, and TCP,
 * which backs off at every loss, then gets next to nothing.
 *
 * Loss counts only while a queue stands. The window then shrinks by the share of the round trip that is spent queueing,
 * as in TCP Westwood, which still fills a line that we have to ourselves. So random loss costs no speed.
 *
 * Sizes are bytes, and times are milliseconds.
 */

/** This is how far CUBIC backs off, and the step is about what it adds in each round. */
const DEEPEST_CUT = 0.7;
const STEP_BYTES = 700;

/** A cut goes a little past an empty queue, or a very short one would be full again before others had grown. */
const MARGIN = 0.96;

/** Each round that finds the queue empty makes the next step this much larger. */
const STEP_GROWTH = 1.15;

/** Beside flows that never back off, we keep this share of the most that the path has held for us. */
const KEPT_SHARE = 0.25;

/** These bound the round trip of a short queue, in idle round trips. In a longer one, BBR's own window gives way. */
const LEAST_STRETCH = 1.02;
const MOST_STRETCH = 3;

const JITTER_WEIGHT = 1 / 16;

export class QueueLimit {
  window = Infinity;

  #step = STEP_BYTES;
  #mostCarried = 0;
  #wasCut = false;

  #lowestRtt = Infinity;
  #latestRtt = 0;

  /** The mean difference between one sample and the next, which a standing queue does not raise. */
  #jitterMs = 0;

  onRttSample(rttMs: number): void {
    this.#jitterMs += (Math.abs(rttMs - (this.#latestRtt || rttMs)) - this.#jitterMs) * JITTER_WEIGHT;
    this.#latestRtt = rttMs;
    this.#lowestRtt = Math.min(this.#lowestRtt, rttMs);
  }

  /** `carried` is what we had on the path, and `quantumMs` is how long one burst of ours takes to cross its bottleneck. */
  onRound(carried: number, hasLost: boolean, minRtt: number, quantumMs: number): void {
    const rttMs = this.#lowestRtt;
    const isQueued = rttMs > minRtt * LEAST_STRETCH + quantumMs + 2 * this.#jitterMs && rttMs < minRtt * MOST_STRETCH;
    const unqueued = carried * minRtt / rttMs;

    // What is lost in the round after a cut was sent before it.
    this.#wasCut = isQueued && hasLost && !this.#wasCut;
    this.#step = isQueued ? STEP_BYTES : this.#step * STEP_GROWTH;
    if (unqueued > this.#mostCarried) this.#mostCarried = unqueued;
    this.#lowestRtt = Infinity;

    if (this.#wasCut) this.window = Math.max(unqueued * MARGIN, carried * DEEPEST_CUT, this.#mostCarried * KEPT_SHARE);
    else this.window += this.#step;
  }
}
