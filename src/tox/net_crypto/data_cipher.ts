/** Encrypts and decrypts data packets in place. Each carries only the last two bytes of its nonce. */

import type { Nacl } from "../../base/nacl.ts";
import { NONCE_BYTES, TAG_BYTES } from "../../crypto/nacl.ts";
import { Kind } from "../context.ts";
import { incrementNonce } from "../nonce.ts";

/** The most that one packet holds, its id byte included. */
export const MAX_PACKET_BYTES = 1373;

const BOX_AT = 3;

/** Where the plain text starts in a packet. */
export const PLAIN_AT = BOX_AT + TAG_BYTES;

/** The receiver's window of 65,536 nonces moves by a third when packets reach its last third. */
const NONCE_STEP = 21845;

export class DataCipher {
  readonly #nacl: Nacl;
  readonly #key: Uint8Array;
  readonly #sendNonce: Uint8Array;
  readonly #receiveBase: Uint8Array;
  readonly #receiveNonce = new Uint8Array(NONCE_BYTES);

  /** `sendNonce` is advanced in place, so that a second cipher from the same offer never repeats a nonce. */
  constructor(nacl: Nacl, key: Uint8Array, nonces: { send: Uint8Array; receive: Uint8Array }) {
    this.#nacl = nacl;
    this.#key = key;
    this.#sendNonce = nonces.send;
    this.#receiveBase = nonces.receive.slice();
  }

  /** Turns `bytes[start..end)`, whose plain text begins at PLAIN_AT, into a packet. */
  seal(bytes: Uint8Array, start: number, end: number): void {
    bytes[start] = Kind.data;
    bytes[start + 1] = this.#sendNonce[NONCE_BYTES - 2];
    bytes[start + 2] = this.#sendNonce[NONCE_BYTES - 1];

    this.#nacl.sealInPlace(bytes, start + BOX_AT, end, this.#sendNonce, this.#key);
    incrementNonce(this.#sendNonce);
  }

  /** Leaves the plain text at PLAIN_AT, or changes nothing. */
  open(packet: Uint8Array): boolean {
    const base = this.#receiveBase;
    const offset = ((packet[1] << 8 | packet[2]) - (base[NONCE_BYTES - 2] << 8 | base[NONCE_BYTES - 1])) & 0xffff;

    this.#receiveNonce.set(base);
    incrementNonce(this.#receiveNonce, offset);
    if (!this.#nacl.openInPlace(packet, BOX_AT, packet.length, this.#receiveNonce, this.#key)) return false;

    if (offset > 2 * NONCE_STEP) incrementNonce(base, NONCE_STEP);
    return true;
  }

  close(): void {
    this.#key.fill(0);
  }
}
