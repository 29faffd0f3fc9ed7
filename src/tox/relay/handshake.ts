/** The two messages that open a relay connection. Each offers a temporary key and a base nonce. */

import { concatBytes } from "../../base/bytes.ts";
import type { Environment } from "../../base/environment.ts";
import { randomBytes } from "../../base/random.ts";
import { generateKeyPair, KEY_BYTES, NONCE_BYTES, open, seal, TAG_BYTES } from "../../crypto/nacl.ts";

/** The server's whole handshake. The client's has its public key in front. */
export const OFFER_BYTES = NONCE_BYTES + TAG_BYTES + KEY_BYTES + NONCE_BYTES;

export interface SessionKeys {
  readonly key: Uint8Array;
  readonly sendNonce: Uint8Array;
  readonly receiveNonce: Uint8Array;
}

/** Opens the other side's offer, or gives undefined if it was not sealed with `lastingKey`. */
export function openOffer({ nacl }: Environment, offer: Uint8Array, lastingKey: Uint8Array): Uint8Array | undefined {
  return open(nacl, offer.subarray(NONCE_BYTES), offer.subarray(0, NONCE_BYTES), lastingKey);
}

export class HandshakeHalf {
  readonly sealed: Uint8Array;

  readonly #environment: Environment;
  readonly #secretKey: Uint8Array;
  readonly #baseNonce: Uint8Array;

  /** `lastingKey` is the key that the client's and the server's DHT keys share. */
  constructor(environment: Environment, lastingKey: Uint8Array) {
    const { nacl, random } = environment;
    const temporary = generateKeyPair(nacl, random);
    const nonce = randomBytes(random, NONCE_BYTES);

    this.#environment = environment;
    this.#secretKey = temporary.secretKey;
    this.#baseNonce = randomBytes(random, NONCE_BYTES);
    this.sealed = concatBytes(nonce, seal(nacl, concatBytes(temporary.publicKey, this.#baseNonce), nonce, lastingKey));
  }

  /** Joins our half with the other side's opened offer. Returns undefined if that holds a worthless key. */
  complete(theirs: Uint8Array): SessionKeys | undefined {
    const key = this.#environment.nacl.sharedKey(theirs.subarray(0, KEY_BYTES), this.#secretKey);
    this.#secretKey.fill(0);

    // Each side encrypts with the nonce that it offered itself. The specification has this backwards.
    return key && { key, sendNonce: this.#baseNonce, receiveNonce: theirs.slice(KEY_BYTES) };
  }
}
