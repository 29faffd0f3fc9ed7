/**
 * The last word on channels that are closed here. A final ack is repeated when the peer asks again. An `err` is repeated
 * unasked until the peer echoes it, since a peer that only reads would otherwise never learn of a lost one.
 */

import { BoundedMap } from "../bounded_map.ts";
import { Alarm } from "../clock.ts";
import type { Farewell } from "./channel.ts";
import { Frame } from "./payload.ts";
import type { Flow } from "./reliable/flow.ts";

const MAX_REMEMBERED = 4096;
const MAX_ERROR_SENDS = 16;
const MAX_STOCK_ERROR_SENDS = 3;
const MIN_REPEAT_MS = 50;
const MAX_REPEAT_MS = 16_000;

/** When a link closes, the peer may still be waiting for one of the latest. */
const REPEATED_AT_CLOSE = 256;

const frame = new Frame();

export class Farewells {
  readonly #flow: Flow;
  readonly #remembered = new BoundedMap<number, Farewell>(MAX_REMEMBERED);
  readonly #unechoed = new BoundedMap<number, { sends: number; dueAt: number }>(MAX_REMEMBERED);
  readonly #alarm: Alarm;

  constructor(flow: Flow) {
    this.#flow = flow;
    this.#alarm = new Alarm(flow.clock, () => this.#repeatDue());
  }

  add(id: number, farewell: Farewell): void {
    this.#remembered.set(id, farewell);
    if ("err" in farewell) this.#sendError(id, 0);
  }

  /** Sends the channel's last word again. Returns false if there is none. */
  repeat(id: number): boolean {
    const farewell = this.#remembered.get(id);
    if (farewell === undefined) return false;

    frame.reset(id, "err" in farewell ? farewell : undefined).ack = "ack" in farewell ? farewell.ack : -1;
    this.#flow.carrier.transmit(frame);
    return true;
  }

  repeatLatest(): void {
    for (const id of [...this.#remembered.keys()].slice(-REPEATED_AT_CLOSE)) this.repeat(id);
  }

  /** The peer has sent an `err` of its own, or an echo of ours, so it knows. */
  onPeerError(id: number, isEcho: boolean): void {
    this.#unechoed.delete(id);

    const { carrier } = this.#flow;
    if (!isEcho && !carrier.session!.isStock) carrier.transmit(frame.reset(id, { err: "closed", echo: true }));
  }

  stop(): void {
    this.#alarm.stop();
  }

  #sendError(id: number, earlierSends: number): void {
    const sends = earlierSends + 1;
    const limit = this.#flow.carrier.session!.isStock ? MAX_STOCK_ERROR_SENDS : MAX_ERROR_SENDS;

    this.#unechoed.delete(id);
    if (!this.repeat(id) || sends >= limit) return;

    const waitMs = Math.max(MIN_REPEAT_MS, this.#flow.rtt.timeoutMs) * 2 ** earlierSends;
    const dueAt = this.#flow.clock.now() + Math.min(waitMs, MAX_REPEAT_MS);
    this.#unechoed.set(id, { sends, dueAt });
    this.#alarm.setAt(Math.min(this.#alarm.deadline, dueAt));
  }

  #repeatDue(): void {
    const now = this.#flow.clock.now();

    for (const [id, { sends, dueAt }] of [...this.#unechoed]) {
      if (dueAt <= now) this.#sendError(id, sends);
      else this.#alarm.setAt(Math.min(this.#alarm.deadline, dueAt));
    }
  }
}
