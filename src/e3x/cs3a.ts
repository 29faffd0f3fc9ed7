/** Cipher set 3a: X25519, XSalsa20 and Poly1305. Channel keys are not folded, whatever the specification says. */

import { concatBytes, equalBytes } from "../bytes.ts";
import { sha256 } from "../crypto/hash.ts";
import { generateKeyPair, KEY_BYTES, type KeyPair, NONCE_BYTES, open, seal, TAG_BYTES } from "../crypto/nacl.ts";
import type { Environment } from "../environment.ts";
import { randomBytes } from "../random.ts";
import type { ChannelCipher, ChannelKeys, CipherExchange, CipherIdentity, CipherSet, Message } from "./cipher_set.ts";

const BOX_START = KEY_BYTES + NONCE_BYTES;

/** A channel nonce is this many random bytes, fixed for the session, and then a 64-bit counter. */
const COUNTER_START = 16;

export const cs3a: CipherSet = {
  id: "3a",

  generate: ({ nacl, random }) => generateKeyPair(nacl, random),

  load(environment, keyPair) {
    const { publicKey, secretKey } = keyPair;
    if (secretKey.length !== KEY_BYTES || !equalBytes(environment.nacl.publicKey(secretKey), publicKey)) {
      throw new SyntaxError("Cannot read identity: the 3a secret does not belong to the 3a key");
    }

    return new Identity(environment, secretKey);
  },
};

class Identity implements CipherIdentity {
  readonly #environment: Environment;
  readonly #secretKey: Uint8Array;

  /** The messages of one handshake share an ephemeral key, so one X25519 serves them all. */
  #latest: { ephemeral: Uint8Array; key: Uint8Array | undefined } | undefined;

  constructor(environment: Environment, secretKey: Uint8Array) {
    this.#environment = environment;
    this.#secretKey = secretKey;
  }

  openMessage(body: Uint8Array): Message | undefined {
    if (body.length < BOX_START + 2 * TAG_BYTES) return undefined;

    const { nacl } = this.#environment;
    const ephemeral = body.slice(0, KEY_BYTES);
    if (!this.#latest || !equalBytes(this.#latest.ephemeral, ephemeral)) {
      this.#latest = { ephemeral, key: nacl.sharedKey(ephemeral, this.#secretKey) };
    }

    const { key } = this.#latest;
    const inner = key && open(nacl, body.subarray(BOX_START, -TAG_BYTES), body.slice(KEY_BYTES, BOX_START), key);
    return inner && { body, inner };
  }

  exchangeWith(remoteKey: Uint8Array, ephemeralSecret?: Uint8Array): CipherExchange | undefined {
    const identityKey = remoteKey.length === KEY_BYTES && this.#environment.nacl.sharedKey(remoteKey, this.#secretKey);
    return identityKey ? new Exchange(this.#environment, { remoteKey, identityKey, ephemeralSecret }) : undefined;
  }
}

interface ExchangeKeys {
  readonly remoteKey: Uint8Array;

  /** The shared key of both identities. */
  readonly identityKey: Uint8Array;
  readonly ephemeralSecret: Uint8Array | undefined;
}

class Exchange implements CipherExchange {
  readonly #environment: Environment;
  readonly #keys: ExchangeKeys;
  #ephemeral: (KeyPair & { messageKey: Uint8Array }) | undefined;

  constructor(environment: Environment, keys: ExchangeKeys) {
    this.#environment = environment;
    this.#keys = keys;
  }

  verify({ body }: Message): boolean {
    return equalBytes(this.#authenticate(body.subarray(0, -TAG_BYTES)), body.subarray(-TAG_BYTES));
  }

  sealMessage(inner: Uint8Array): Uint8Array {
    const { publicKey, messageKey } = this.#ownEphemeral();
    const nonce = randomBytes(this.#environment.random, NONCE_BYTES);
    const content = concatBytes(publicKey, nonce, seal(this.#environment.nacl, inner, nonce, messageKey));
    return concatBytes(content, this.#authenticate(content));
  }

  channelKeys({ body }: Message): ChannelKeys | undefined {
    const { publicKey, secretKey } = this.#ownEphemeral();
    const theirs = body.slice(0, KEY_BYTES);
    const shared = this.#environment.nacl.sharedKey(theirs, secretKey);
    return shared && { encrypt: sha256(shared, publicKey, theirs), decrypt: sha256(shared, theirs, publicKey) };
  }

  channelCipher(keys: ChannelKeys): ChannelCipher {
    return new Cipher(this.#environment, keys);
  }

  #authenticate(content: Uint8Array): Uint8Array {
    const key = sha256(content.subarray(KEY_BYTES, BOX_START), this.#keys.identityKey);
    return this.#environment.nacl.poly1305(content, key);
  }

  #ownEphemeral(): KeyPair & { messageKey: Uint8Array } {
    if (this.#ephemeral) return this.#ephemeral;

    // The remote key has been through `sharedKey` once, so it is known not to be of low order.
    const { nacl, random } = this.#environment;
    const secretKey = this.#keys.ephemeralSecret ?? randomBytes(random, KEY_BYTES);
    const messageKey = nacl.sharedKey(this.#keys.remoteKey, secretKey)!;
    return this.#ephemeral = { secretKey, publicKey: nacl.publicKey(secretKey), messageKey };
  }
}

const nonce = new Uint8Array(NONCE_BYTES);
const nonceView = new DataView(nonce.buffer);

class Cipher implements ChannelCipher {
  readonly prefixBytes = NONCE_BYTES + TAG_BYTES;
  readonly suffixBytes = 0;
  readonly isWornOut = false;

  readonly #environment: Environment;
  readonly #keys: ChannelKeys;
  readonly #noncePrefix: Uint8Array;

  constructor(environment: Environment, keys: ChannelKeys) {
    this.#environment = environment;
    this.#keys = keys;
    this.#noncePrefix = randomBytes(environment.random, COUNTER_START);
  }

  seal(bytes: Uint8Array, start: number, end: number, counter: number): void {
    nonce.set(this.#noncePrefix);
    nonceView.setUint32(COUNTER_START, Math.floor(counter / 2 ** 32));
    nonceView.setUint32(COUNTER_START + 4, counter);

    bytes.set(nonce, start);
    this.#environment.nacl.sealInPlace(bytes, start + NONCE_BYTES, end, nonce, this.#keys.encrypt);
  }

  open(bytes: Uint8Array, start: number, end: number): boolean {
    if (end - start < this.prefixBytes) return false;

    for (let index = 0; index < NONCE_BYTES; index++) nonce[index] = bytes[start + index];
    return this.#environment.nacl.openInPlace(bytes, start + NONCE_BYTES, end, nonce, this.#keys.decrypt);
  }

  counterOf(bytes: Uint8Array, start: number): number {
    let counter = 0;
    for (let index = COUNTER_START; index < NONCE_BYTES; index++) counter = counter * 256 + bytes[start + index];
    return counter;
  }
}
