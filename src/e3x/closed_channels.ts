/**
 * The last word on channels that are closed here. A final ack is repeated when the peer asks again. An `err` is repeated
 * unasked until the peer echoes it, since a peer that only reads would otherwise never learn of a lost one.
 */

import { Holding } from "../base/budget.ts";
import { Alarm } from "../base/clock.ts";
import type { FinalReply } from "./channel.ts";
import { Frame } from "./payload.ts";
import type { Flow } from "./reliable/flow.ts";

const MAX_REMEMBERED = 4096;
const MAX_ERROR_SENDS = 16;
const MAX_UNECHOED_ERROR_SENDS = 3;
const MIN_REPEAT_MS = 50;
const MAX_REPEAT_MS = 16_000;

/** When a link closes, the peer may still be waiting for one of the latest. */
const REPEATED_AT_CLOSE = 256;

/** A channel is remembered for longer than a peer waits for an ack. A peer with no grant can only have been refused. */
const LIFE_MS = 180_000;
const GUEST_LIFE_MS = 5000;
const MAX_REMEMBERED_FOR_GUEST = 8;

/** Roughly what an entry takes, apart from its text. */
const ENTRY_BYTES = 320;

interface ClosedChannel {
  readonly finalReply: FinalReply;
  readonly memory: Holding;
  readonly expiresAt: number;
}

const frame = new Frame();

export class ClosedChannels {
  readonly #flow: Flow;

  /** The oldest comes first. */
  readonly #remembered = new Map<number, ClosedChannel>();
  readonly #unechoed = new Map<number, { sends: number; dueAt: number }>();
  readonly #alarm: Alarm;
  readonly #expiry: Alarm;

  constructor(flow: Flow) {
    this.#flow = flow;
    this.#alarm = new Alarm(flow.clock, () => this.#repeatDue());
    this.#expiry = new Alarm(flow.clock, () => this.#expire());
  }

  add(id: number, finalReply: FinalReply): void {
    const { allowance } = this.#flow.carrier;
    const { isGuest } = allowance;
    const bytes = ENTRY_BYTES + ("err" in finalReply ? 2 * finalReply.err.length : 0);
    const limit = isGuest ? MAX_REMEMBERED_FOR_GUEST : MAX_REMEMBERED;

    this.#forget(id);

    // The newest is kept in any case, so that the peer always hears why.
    while (this.#remembered.size >= (allowance.allows(bytes) ? limit : 1)) {
      this.#forget(this.#remembered.keys().next().value!);
    }

    const memory = new Holding(allowance.account);
    const expiresAt = this.#flow.clock.now() + (isGuest ? GUEST_LIFE_MS : LIFE_MS);

    memory.add(bytes);
    this.#remembered.set(id, { finalReply, memory, expiresAt });
    this.#expiry.setAt(Math.min(this.#expiry.deadline, expiresAt));
    if ("err" in finalReply) this.#sendError(id, 0);
  }

  /** Sends the channel's final reply again. Returns false if there is none. */
  repeat(id: number): boolean {
    const finalReply = this.#remembered.get(id)?.finalReply;
    if (finalReply === undefined) return false;

    frame.reset(id, "err" in finalReply ? finalReply : undefined).ack = "ack" in finalReply ? finalReply.ack : -1;
    this.#flow.carrier.transmit(frame);
    return true;
  }

  repeatLatest(): void {
    for (const id of [...this.#remembered.keys()].slice(-REPEATED_AT_CLOSE)) this.repeat(id);
  }

  /** The peer has sent an `err` of its own, or an echo of ours, so it will not need the final reply again. */
  onPeerError(id: number, isEcho: boolean): void {
    this.#forget(id);
    if (this.#remembered.size === 0) this.#expiry.stop();

    const { carrier } = this.#flow;
    if (!isEcho && carrier.session!.profile.confirmsClosing) {
      carrier.transmit(frame.reset(id, { err: "closed", echo: true }));
    }
  }

  stop(): void {
    for (const id of this.#remembered.keys()) this.#forget(id);
    this.#alarm.stop();
    this.#expiry.stop();
  }

  #forget(id: number): void {
    this.#remembered.get(id)?.memory.close();
    this.#remembered.delete(id);
    this.#unechoed.delete(id);
  }

  #expire(): void {
    const now = this.#flow.clock.now();
    for (const [id, { expiresAt }] of this.#remembered) if (expiresAt <= now) this.#forget(id);

    // Waking for each entry would walk a long list many times a second.
    if (this.#remembered.size > 0) this.#expiry.setAfter(GUEST_LIFE_MS);
  }

  #sendError(id: number, earlierSends: number): void {
    const sends = earlierSends + 1;
    const limit = this.#flow.carrier.session!.profile.confirmsClosing ? MAX_ERROR_SENDS : MAX_UNECHOED_ERROR_SENDS;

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
