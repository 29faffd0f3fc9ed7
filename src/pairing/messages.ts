/**
 * What a guest and a host say at the meeting point. Each message is a kind, the guest's session id, and a body.
 *
 *     guest: hello  its CPace share            host: offer    its CPace share
 *     guest: proof  that share, a tag, a part  host: part     that part of the invite, in a secretbox
 *                                              host: wrong, used or cancelled
 *
 * The guest proves first, so the host reveals nothing that a guess could be tested on until it has counted that guess.
 */

import { concatBytes, encodeText } from "../base/bytes.ts";
import { type Random, randomBytes } from "../base/random.ts";
import { sha256 } from "../crypto/hash.ts";
import { NONCE_BYTES } from "../crypto/nacl.ts";
import type { PairingCode } from "./code.ts";
import { Cpace, SCALAR_BYTES } from "./cpace.ts";
import type { MeetingRole } from "./meeting.ts";

export const Kind = { hello: 1, offer: 2, proof: 3, part: 4, wrong: 5, used: 6, cancelled: 7 } as const;

export const SESSION_ID_BYTES = 16;
export const PROOF_TAG_BYTES = 32;

/** An invite is sent in parts of this size. With its header and secretbox, a part fits a meeting's message. */
export const PART_BYTES = 640;
export const MAX_PARTS = 32;

export interface PairingMessage {
  readonly kind: number;
  readonly sessionId: Uint8Array;
  readonly body: Uint8Array;
}

export interface PairingKeys {
  /** Shows the host that the guest has the same key. */
  readonly proofTag: Uint8Array;
  readonly boxKey: Uint8Array;
}

export function encodeMessage(kind: number, sessionId: Uint8Array, ...body: Uint8Array[]): Uint8Array {
  return concatBytes(Uint8Array.of(kind), sessionId, ...body);
}

export function decodeMessage(bytes: Uint8Array): PairingMessage | undefined {
  const bodyStart = 1 + SESSION_ID_BYTES;
  if (bytes.length < bodyStart) return undefined;

  return { kind: bytes[0], sessionId: bytes.subarray(1, bodyStart), body: bytes.subarray(bodyStart) };
}

export function pointOf(code: PairingCode): string {
  return `pairing ${code.point}`;
}

export function startCpace(role: MeetingRole, code: PairingCode, sessionId: Uint8Array, random: Random): Cpace {
  return new Cpace({
    role: role === "guest" ? "initiator" : "responder",
    password: encodeText(code.password),
    channelId: encodeText(`hashmesh ${pointOf(code)}`),
    sessionId,
    labels: [encodeText("guest"), encodeText("host")],
    scalar: randomBytes(random, SCALAR_BYTES),
  });
}

export function keysOf(sessionKey: Uint8Array): PairingKeys {
  return { proofTag: sha256(encodeText("proof"), sessionKey), boxKey: sha256(encodeText("box"), sessionKey) };
}

/** Each key seals one invite, so the part's number is nonce enough. */
export function partNonce(index: number): Uint8Array {
  return new Uint8Array(NONCE_BYTES).fill(index);
}
