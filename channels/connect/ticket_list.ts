/** Keeps one router's list of our tickets the same as ours. */

import { concatBytes } from "../../src/base/bytes.ts";
import { Alarm } from "../../src/base/clock.ts";
import type { MeshError } from "../../src/base/errors.ts";
import { Signal } from "../../src/base/signal.ts";
import type { ReliableChannel } from "../../src/e3x/reliable_channel.ts";
import type { CoreLink } from "../../src/link/link.ts";
import type { CoreMesh } from "../../src/mesh/mesh.ts";
import { ticketsOf } from "../../src/mesh/tickets_of.ts";
import { decodeBase32 } from "../../src/wire/base32.ts";
import { TICKETS_CHANNEL_TYPE } from "../peer/protocol.ts";

const RETRY_MS = 5000;

/** A short list travels in the open itself, so that a new ticket is at the router before anybody can use it. */
const MAX_OPEN_BYTES = 512;

/** The wall clock may jump, so an invite's expiry is not left to one long timer. */
const LONGEST_WAIT_MS = 600_000;

export class TicketList {
  /** The router has taken the list, or has shown that it takes none. */
  readonly settled = new Signal();
  isSettled = false;

  readonly #mesh: CoreMesh;
  readonly #link: CoreLink;
  readonly #onLabels: (labels: string[]) => void;
  readonly #alarm: Alarm;
  readonly #stopListening: () => void;

  /** The list that the router has been sent since it last came back. */
  #sent: string | undefined;
  #channel: ReliableChannel | undefined;

  /** `onLabels` hears which tickets are alive, each time that they are looked at. */
  constructor(mesh: CoreMesh, link: CoreLink, onLabels: (labels: string[]) => void) {
    this.#mesh = mesh;
    this.#link = link;
    this.#onLabels = onLabels;
    this.#alarm = new Alarm(mesh.environment.clock, () => this.#update());
    this.#stopListening = mesh.admission.changed.listen(() => this.#alarm.setAfter(0));
    this.#update();
  }

  /** The router has come back, and may have forgotten all that it knew. */
  resend(): void {
    this.#sent = undefined;
    this.#alarm.setAfter(0);
  }

  close(): void {
    this.#stopListening();
    this.#alarm.stop();
  }

  #update(): void {
    const tickets = ticketsOf(this.#mesh);
    const labels = tickets.live();

    this.#alarm.setAfter(Math.min(tickets.nextExpiryInMs, LONGEST_WAIT_MS));
    this.#onLabels(labels);

    // Only one list is under way at a time, so that an older one cannot overtake a newer.
    if (this.#channel || !this.#link.profile || JSON.stringify(labels) === this.#sent) return;

    const seeds = concatBytes(...labels.map((label) => decodeBase32(tickets.seedFor(this.#link.hashname, label))));
    const isShort = seeds.length <= MAX_OPEN_BYTES;
    const head = { type: TICKETS_CHANNEL_TYPE, ...isShort && { end: true } };
    const channel = this.#channel = this.#link.openReliable(head, { body: isShort ? seeds : undefined });

    this.#sent = JSON.stringify(labels);
    channel.onClose = (error) => this.#onAnswer(error);
    channel.onReadable = () => {
      for (let delivery; (delivery = channel.read());) channel.consume(delivery);
    };

    if (!isShort) channel.write(seeds);
    channel.end();
  }

  #onAnswer(error: MeshError | undefined): void {
    const takesNone = error?.code === "REFUSED" && error.message === "unknown type";

    this.#channel = undefined;
    if (this.#link.isClosed) return;

    if (error && !takesNone) {
      this.#sent = undefined;
      return this.#alarm.setAt(Math.min(this.#alarm.deadline, this.#mesh.environment.clock.now() + RETRY_MS));
    }

    try {
      this.#mesh.admission.remember(this.#link.hashname, { takesTicketLists: !takesNone });
    } catch (failure) {
      this.#mesh.report(failure);
    }

    this.#alarm.setAfter(0);
    this.isSettled = true;
    this.settled.emit();
  }
}
