/** Sends a link's handshake request until it is answered ("Resend/Timeout"). */

import { Alarm, type Clock } from "../clock.ts";
import { inTurn } from "../e3x/credential_pieces.ts";
import type { Link } from "./link.ts";
import type { Pipe } from "./transport.ts";

/** From the first sending. At the last of these the handshake has timed out, and a new one begins. */
const SCHEDULE_MS = [1000, 3000, 8000, 20_000, 30_000];
const TIMEOUT_MS = 30_000;

/** While a channel is waiting, the request is resent this often instead. */
const URGENT_INTERVAL_MS = 1000;

export class Dialer {
  startedAt = 0;
  lastSentAt = 0;

  /** Shortens the longer pauses of the schedule. */
  maxIntervalMs = Infinity;

  readonly #link: Link;
  readonly #clock: Clock;
  readonly #alarm: Alarm;
  #isActive = false;

  /** Resent verbatim, though not always in the same order. Undefined while the link has no keys to encrypt to. */
  #packets: Uint8Array[] | undefined;

  constructor(link: Link) {
    this.#link = link;
    this.#clock = link.mesh.environment.clock;
    this.#alarm = new Alarm(this.#clock, () => this.#send());
  }

  get isActive(): boolean {
    return this.#isActive;
  }

  /** Begins a new handshake, in place of any that is under way. */
  start(): void {
    this.#isActive = true;
    this.#packets = undefined;
    this.startedAt = this.#clock.now();
    this.#alarm.setAfter(0);
  }

  stop(): void {
    this.#isActive = false;
    this.#packets = undefined;
    this.#alarm.stop();
  }

  /** Somebody has begun to wait for the link. */
  hurry(): void {
    if (this.#isActive) this.#alarm.setAt(Math.min(this.#alarm.deadline, this.lastSentAt + this.#urgentIntervalMs));
  }

  /** Sends the request under way, if there is one, on a pipe that has just become known or usable. */
  sendOn(pipe: Pipe): void {
    if (this.#packets) this.#link.handshaker.send(this.#packets, pipe);
  }

  /** Sends a request on one pipe, even if the link is up and none is under way. */
  sendOnce(pipe: Pipe): void {
    const packets = this.#isActive ? this.#packets : this.#link.session && this.#link.handshaker.makeRequest();
    if (packets) this.#link.handshaker.send(packets, pipe);
  }

  get #urgentIntervalMs(): number {
    return Math.max(URGENT_INTERVAL_MS, this.#link.patienceMs);
  }

  #send(): void {
    const link = this.#link;
    const now = this.#clock.now();

    if (now >= this.startedAt + TIMEOUT_MS) {
      this.#packets = undefined;
      this.startedAt = now;
    }

    const nextMs = SCHEDULE_MS.find((offset) => this.startedAt + offset > now) ?? TIMEOUT_MS;
    this.lastSentAt = now;

    const longestMs = Math.max(this.#urgentIntervalMs, link.channels.isBusy ? 0 : this.maxIntervalMs);
    this.#alarm.setAt(Math.min(this.startedAt + nextMs, now + longestMs));

    // Listeners may add routes. Holding the packets back keeps those from being sent to twice.
    const packets = this.#packets;
    this.#packets = undefined;
    link.mesh.dialling.emit(link);
    if (!this.#isActive) return;

    this.#packets = packets ? inTurn(packets, 1) : link.handshaker.makeRequest();
    for (const { pipe } of [...link.routes.all]) this.sendOn(pipe);
  }
}
