/**
 * Requests that wait at a router, and are passed on again whenever their recipient links. Their senders then need not
 * keep asking. A request is held whether or not its recipient is there, so this shows nobody who is present.
 */

import { KIB, MIB } from "../../src/base/budget.ts";
import { Alarm, type Clock } from "../../src/base/clock.ts";
import type { Open } from "../../src/e3x/channel.ts";
import type { CoreLink } from "../../src/link/link.ts";
import { WAITING_LIFE_MS } from "./protocol.ts";

/** Past these, a request is passed on once and not held, and its sender goes on asking. */
export const MAX_WAITING_BYTES = { guest: 4 * KIB, member: 64 * KIB, all: 4 * MIB };

/** Roughly what holding a message takes, apart from its bytes. */
const MESSAGE_BYTES = 256;

/** The messages of one handshake come together. One that comes later than this begins another. */
const ROUND_MS = 2000;

/** A message may be lost, and a member's tickets follow a moment after its link, so it is passed on after each pause. */
const PAUSES_MS = [0, 1000, 2000, 3000];

interface WaitingRequest {
  readonly sender: CoreLink;
  readonly recipient: string;
  readonly messages: Uint8Array[];
  readonly uri: string | undefined;
  readonly since: number;
  readonly alarm: Alarm;
  bytes: number;
  pausesLeft: number[];
}

export class WaitingRoom {
  readonly #clock: Clock;
  readonly #passOn: (sender: CoreLink, open: Pick<Open, "head" | "body">) => void;
  readonly #bySender = new Map<CoreLink, Map<string, WaitingRequest>>();
  readonly #byRecipient = new Map<string, Set<WaitingRequest>>();
  #bytes = 0;

  constructor(clock: Clock, passOn: (sender: CoreLink, open: Pick<Open, "head" | "body">) => void) {
    this.#clock = clock;
    this.#passOn = passOn;
  }

  get bytes(): number {
    return this.#bytes;
  }

  /** Takes note of every request, since a new one outdates the one that waits. Returns whether it is held. */
  take(sender: CoreLink, recipient: string, { head, body }: Open, { isMember }: { isMember: boolean }): boolean {
    const former = this.#bySender.get(sender)?.get(recipient);
    if (former && (head.wait !== true || this.#clock.now() - former.since > ROUND_MS)) this.#remove(former);
    if (head.wait !== true) return false;

    const uri = typeof head.uri === "string" ? head.uri : undefined;
    const bytes = MESSAGE_BYTES + body.length + (uri?.length ?? 0);
    const held = [...this.#bySender.get(sender)?.values() ?? []].reduce((sum, request) => sum + request.bytes, 0);

    if (held + bytes > MAX_WAITING_BYTES[isMember ? "member" : "guest"]) return false;
    if (this.#bytes + bytes > MAX_WAITING_BYTES.all) return false;

    const request = this.#bySender.get(sender)?.get(recipient) ?? this.#add(sender, recipient, uri);
    request.messages.push(body);
    request.bytes += bytes;
    this.#bytes += bytes;
    return true;
  }

  onArrival(recipient: string): void {
    for (const request of this.#byRecipient.get(recipient) ?? []) {
      request.pausesLeft = PAUSES_MS.slice(1);
      request.alarm.setAfter(PAUSES_MS[0]);
    }
  }

  forget(sender: CoreLink): void {
    for (const request of this.#bySender.get(sender)?.values() ?? []) this.#remove(request);
  }

  #add(sender: CoreLink, recipient: string, uri: string | undefined): WaitingRequest {
    const alarm = new Alarm(this.#clock, () => this.#onAlarm(request));
    const since = this.#clock.now();
    const request: WaitingRequest = { sender, recipient, messages: [], uri, since, alarm, bytes: 0, pausesLeft: [] };

    alarm.setAfter(WAITING_LIFE_MS);
    this.#bySender.set(sender, (this.#bySender.get(sender) ?? new Map()).set(recipient, request));
    this.#byRecipient.set(recipient, (this.#byRecipient.get(recipient) ?? new Set()).add(request));
    return request;
  }

  #onAlarm(request: WaitingRequest): void {
    const { sender, recipient, messages, uri, since, alarm, pausesLeft } = request;
    const leftMs = since + WAITING_LIFE_MS - this.#clock.now();
    if (leftMs <= 0) return this.#remove(request);

    alarm.setAfter(Math.min(pausesLeft.shift() ?? Infinity, leftMs));
    for (const body of messages) this.#passOn(sender, { head: { peer: recipient, uri }, body });
  }

  #remove(request: WaitingRequest): void {
    const { sender, recipient } = request;
    const [sent, awaited] = [this.#bySender.get(sender)!, this.#byRecipient.get(recipient)!];

    request.alarm.stop();
    this.#bytes -= request.bytes;
    sent.delete(recipient);
    awaited.delete(request);

    if (sent.size === 0) this.#bySender.delete(sender);
    if (awaited.size === 0) this.#byRecipient.delete(recipient);
  }
}
