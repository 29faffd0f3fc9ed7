/** Time as the protocol core sees it. The runtime passes a real clock, and tests a virtual one. */

/** A callback that is waiting for its time. */
export interface Timer {
  /** Stops the callback from running. It is safe to call at any time, and twice. */
  cancel(): void;
}

/** A source of time and of callbacks. */
export interface Clock {
  /** The milliseconds, with fractions, since an arbitrary start. This never goes back. */
  now(): number;

  /** The milliseconds since 1970, which may jump either way. */
  wall(): number;

  /** Runs the callback once, after the delay. */
  after(delayMs: number, callback: () => void): Timer;

  /** Runs the callback when the current work has returned, so that several causes share one effect. */
  soon(callback: () => void): void;
}

/**
 * A deadline that is cheap to move, as protocols do on every packet.
 * Moving it later leaves the underlying timer alone; that timer then finds the new deadline and waits again.
 * It never rings early, even where the system's timers do.
 */
export class Alarm {
  readonly #clock: Clock;
  readonly #callback: () => void;
  #deadline = Infinity;
  #timer: Timer | undefined;
  #timerDeadline = Infinity;

  constructor(clock: Clock, callback: () => void) {
    this.#clock = clock;
    this.#callback = callback;
  }

  /** When it rings, on the scale of `clock.now()`; Infinity if it is not set. */
  get deadline(): number {
    return this.#deadline;
  }

  /** Replaces the deadline. Infinity silences the alarm, but only `stop` releases its timer at once. */
  setAt(deadline: number): void {
    this.#deadline = deadline;
    if (deadline < this.#timerDeadline) this.#startTimer();
  }

  /** Replaces the deadline with one that is this far from now. */
  setAfter(delayMs: number): void {
    this.setAt(this.#clock.now() + delayMs);
  }

  /** Silences the alarm and leaves nothing running. It can be set again. */
  stop(): void {
    this.#timer?.cancel();
    this.#timer = undefined;
    this.#deadline = Infinity;
    this.#timerDeadline = Infinity;
  }

  #startTimer(): void {
    this.#timer?.cancel();
    this.#timerDeadline = this.#deadline;
    this.#timer = this.#clock.after(Math.max(0, this.#deadline - this.#clock.now()), () => this.#ring());
  }

  #ring(): void {
    this.#timer = undefined;
    this.#timerDeadline = Infinity;

    if (this.#deadline <= this.#clock.now()) {
      this.#deadline = Infinity;
      this.#callback();
    } else if (this.#deadline < Infinity) {
      this.#startTimer();
    }
  }
}
