/** Boxes between one secret key of ours and many public keys, with a cache because each new key costs an X25519. */

import { BoundedMap } from "../base/bounded_map.ts";
import { encodeHex } from "../base/bytes.ts";
import type { Nacl } from "../base/nacl.ts";
import { type KeyPair, open, seal } from "../crypto/nacl.ts";

const CACHED_KEYS = 1024;

export class SharedKeys {
  readonly publicKey: Uint8Array;
  readonly #nacl: Nacl;
  readonly #secretKey: Uint8Array;
  readonly #cache = new BoundedMap<string, Uint8Array>(CACHED_KEYS);
  readonly #mayCompute: () => boolean;

  /** `mayCompute` is asked before an X25519 is spent on a box from a stranger. */
  constructor(nacl: Nacl, keys: KeyPair, mayCompute: () => boolean = () => true) {
    this.publicKey = keys.publicKey;
    this.#nacl = nacl;
    this.#secretKey = keys.secretKey;
    this.#mayCompute = mayCompute;
  }

  /** Returns undefined for a low-order point. */
  get(publicKey: Uint8Array): Uint8Array | undefined {
    const name = encodeHex(publicKey);
    const key = this.#cache.get(name) ?? this.#nacl.sharedKey(publicKey, this.#secretKey);

    if (key !== undefined) this.#cache.set(name, key);
    return key;
  }

  /** Seals a box for the holder of the public key. Returns undefined for a low-order point. */
  seal(publicKey: Uint8Array, nonce: Uint8Array, message: Uint8Array): Uint8Array | undefined {
    const key = this.get(publicKey);
    return key && seal(this.#nacl, message, nonce, key);
  }

  /** Returns a copy of the message. Only a key whose box opens is cached, so that junk cannot push real keys out. */
  open(publicKey: Uint8Array, nonce: Uint8Array, box: Uint8Array): Uint8Array | undefined {
    const name = encodeHex(publicKey);
    let key = this.#cache.get(name);
    if (key === undefined && this.#mayCompute()) key = this.#nacl.sharedKey(publicKey, this.#secretKey);
    if (key === undefined) return undefined;

    const message = open(this.#nacl, box, nonce, key);
    if (message !== undefined) this.#cache.set(name, key);
    return message;
  }
}
