/** The side that is told a pairing code, and trades it for an invite. */

import { concatBytes, decodeText, equalBytes } from "../base/bytes.ts";
import type { Environment } from "../base/environment.ts";
import { MeshError } from "../base/errors.ts";
import { randomBytes } from "../base/random.ts";
import { open } from "../crypto/nacl.ts";
import type { PairingCode } from "./code.ts";
import type { Cpace } from "./cpace.ts";
import type { Meeting, MeetingPlace } from "./meeting.ts";
import {
  decodeMessage,
  encodeMessage,
  keysOf,
  Kind,
  MAX_PARTS,
  type PairingKeys,
  partNonce,
  pointOf,
  SESSION_ID_BYTES,
  startCpace,
} from "./messages.ts";

const REFUSALS: Record<number, string | undefined> = {
  [Kind.wrong]: "the code is wrong, and it allowed only one guess",
  [Kind.used]: "the code has been used already",
  [Kind.cancelled]: "a wrong guess has cancelled the code",
};

/** Exactly one of the two callbacks is called, unless `close` comes first. It has no time limit of its own. */
export class PairingGuest {
  onInvite: (invite: string) => void = () => {};
  onRefusal: (error: MeshError) => void = () => {};

  readonly #environment: Environment;
  readonly #sessionId: Uint8Array;
  readonly #cpace: Cpace;
  readonly #meetings: Meeting[];
  readonly #parts: Uint8Array[] = [];

  /** The first host to make an offer. A proof lets its recipient test one password, so nobody else ever gets one. */
  #host: (PairingKeys & { share: Uint8Array }) | undefined;
  #isClosed = false;

  constructor(environment: Environment, places: Iterable<MeetingPlace>, code: PairingCode) {
    this.#environment = environment;
    this.#sessionId = randomBytes(environment.random, SESSION_ID_BYTES);
    this.#cpace = startCpace("guest", code, this.#sessionId, environment.random);
    this.#meetings = [...places].map((place) => place.meet(pointOf(code), "guest", (bytes) => this.#receive(bytes)));

    this.#send(Kind.hello, this.#cpace.share);
  }

  close(): void {
    if (this.#isClosed) return;

    this.#isClosed = true;
    for (const meeting of this.#meetings) meeting.close();
  }

  #receive(bytes: Uint8Array): void {
    const message = decodeMessage(bytes);
    if (this.#isClosed || !message || !equalBytes(message.sessionId, this.#sessionId)) return;

    if (message.kind === Kind.offer) return this.#takeOffer(message.body);
    if (message.kind === Kind.part) return this.#takePart(message.body);

    const reason = REFUSALS[message.kind];
    if (reason === undefined) return;

    this.close();
    this.onRefusal(new MeshError("REFUSED", `Cannot pair: ${reason}. Ask for a new code.`));
  }

  #takeOffer(share: Uint8Array): void {
    const sessionKey = this.#host ? undefined : this.#cpace.finish(share);
    if (sessionKey === undefined) return;

    this.#host = { share, ...keysOf(sessionKey) };
    this.#askForNextPart();
  }

  #takePart(box: Uint8Array): void {
    const part = this.#host && open(this.#environment.nacl, box, partNonce(this.#parts.length), this.#host.boxKey);
    if (part === undefined) return;

    this.#parts.push(part.subarray(1));
    if (this.#parts.length < Math.min(part[0], MAX_PARTS)) return this.#askForNextPart();

    this.close();
    this.onInvite(decodeText(concatBytes(...this.#parts)));
  }

  #askForNextPart(): void {
    const { share, proofTag } = this.#host!;
    this.#send(Kind.proof, share, proofTag, Uint8Array.of(this.#parts.length));
  }

  #send(kind: number, ...body: Uint8Array[]): void {
    for (const meeting of this.#meetings) meeting.send(encodeMessage(kind, this.#sessionId, ...body));
  }
}
