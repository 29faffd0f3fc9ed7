/**
 * The pacing rate that a policer lets through. A policer drops what is over its rate without queueing it, and passes
 * bursts at the speed of the line, so neither the round trip nor the highest delivery rate shows it. Loss does.
 *
 * Sizes are bytes, times are milliseconds, and rates are bytes per millisecond.
 */

/** Loss is judged over whole rounds that together hold this much, or last this long. */
const INTERVAL_BYTES = 64_000;
const INTERVAL_MS = 1000;

/** Loss is heavy when its share is this far above what is lost by chance. */
const HEAVY_LOSS = 0.1;

/** Loss that outlasts our slowing down is chance, so each cut raises the estimate by this much. Less loss lowers it. */
const CHANCE_STEP = 0.08;
const CHANCE_DECAY = 0.15;

/** More than this is the overshoot of a start, and says nothing about chance. */
const MAX_CHANCE_LOSS = 0.4;

/** Each interval without heavy loss raises the limit by a share, which grows so that a limit that is gone is soon left. */
const FIRST_RISE = 0.01;
const RISE_GROWTH = 1.5;

/** This is 32 kbit/s. Below it, there would be too few packets to judge. */
const LEAST_RATE = 4;

export class PolicerLimit {
  rate = Infinity;

  #startedAt = Infinity;
  #delivered = 0;
  #lost = 0;
  #chanceLoss = 0;
  #rise = FIRST_RISE;

  /** What the interval before delivered, if its loss was heavy. */
  #heavyRate = 0;

  /** A pause says nothing about the rate, so the interval begins again after the next round. */
  onIdle(): void {
    this.#startedAt = Infinity;
  }

  onRound(delivered: number, lost: number, now: number): void {
    this.#delivered += delivered;
    this.#lost += lost;

    if (now > this.#startedAt) {
      if (this.#delivered + this.#lost < INTERVAL_BYTES && now - this.#startedAt < INTERVAL_MS) return;
      this.#judge(this.#lost / (this.#delivered + this.#lost), this.#delivered / (now - this.#startedAt));
    }

    this.#startedAt = now;
    this.#delivered = this.#lost = 0;
  }

  /** A cut takes two heavy intervals in a row, since an outage or one burst makes a single one. */
  #judge(loss: number, rate: number): void {
    const isHeavy = loss > this.#chanceLoss + HEAVY_LOSS;

    if (!isHeavy) {
      this.rate *= 1 + this.#rise;
      this.#rise *= RISE_GROWTH;
      this.#chanceLoss -= Math.max(0, this.#chanceLoss - loss) * CHANCE_DECAY;
    } else if (this.#heavyRate > 0) {
      this.#rise = FIRST_RISE;
      this.rate = Math.max(rate, this.#heavyRate, LEAST_RATE);
      if (loss < MAX_CHANCE_LOSS) this.#chanceLoss += CHANCE_STEP;
    }

    this.#heavyRate = isHeavy ? rate : 0;
  }
}
