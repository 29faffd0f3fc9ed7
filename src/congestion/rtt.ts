/** Round-trip estimation, as in RFC 9002, section 5. */

const ASSUMED_RTT_MS = 200;

/** Timers are not finer than this. */
const TIMER_STEP_MS = 2;

export class RttEstimator {
  smoothedMs = ASSUMED_RTT_MS;
  #variationMs = ASSUMED_RTT_MS / 2;

  /** This is false while `smoothedMs` is only assumed. */
  isMeasured = false;

  /** The lowest sample so far; Infinity before the first. */
  minimumMs = Infinity;

  /** How long an answer may take before its absence means something. */
  get timeoutMs(): number {
    return this.smoothedMs + Math.max(4 * this.#variationMs, TIMER_STEP_MS);
  }

  reset(measuredMs?: number): void {
    this.isMeasured = measuredMs !== undefined;
    this.smoothedMs = measuredMs ?? ASSUMED_RTT_MS;
    this.#variationMs = this.smoothedMs / 2;
    this.minimumMs = Infinity;
  }

  sample(rttMs: number): void {
    if (this.minimumMs === Infinity) this.reset(rttMs);
    else this.#variationMs += (Math.abs(this.smoothedMs - rttMs) - this.#variationMs) / 4;

    this.smoothedMs += (rttMs - this.smoothedMs) / 8;
    this.minimumMs = Math.min(this.minimumMs, rttMs);
  }
}
