/**
 * The construction that cipher sets 1a and 1c share ("Cipher Set 1a"): ECDH, AES-128-CTR, and HMAC-SHA256 folded to
 * four bytes. Only the curve differs.
 */

import { ctr } from "@noble/ciphers/aes.js";
import { hmac } from "@noble/hashes/hmac.js";
import { sha256 as sha256Hash } from "@noble/hashes/sha2.js";
import { concatBytes, dataView, equalBytes } from "../../base/bytes.ts";
import { type Random, randomBytes } from "../../base/random.ts";
import { sha256 } from "../../crypto/hash.ts";
import type { KeyPair } from "../../crypto/nacl.ts";
import type { ChannelCipher, ChannelKeys, CipherExchange, CipherSet, Message } from "../cipher_set.ts";
import type { Curve } from "./curve.ts";
import { IvCounter } from "./iv_counter.ts";

const IV_BYTES = 4;
const MAC_BYTES = 4;
const AES_KEY_BYTES = 16;
const AES_BLOCK_BYTES = 16;

/** One guess in 2^32 passes a MAC this short, so a forger gets one chance in 65,536 before the keys change. */
export const MAX_FORGERIES = 2 ** 16;

export function foldedCipherSet(id: string, curve: Curve): CipherSet {
  return {
    id,

    generate: ({ random }) => keyPairOf(curve, curve.randomSecret(random)),

    load({ random }, { publicKey, secretKey }) {
      if (!curve.isSecret(secretKey) || !equalBytes(curve.publicKey(secretKey, "compressed"), publicKey)) {
        throw new SyntaxError(`the ${id} secret does not belong to the ${id} key`);
      }

      return {
        isMalleable: true,
        openMessage: (body) => openMessage(curve, secretKey, body),

        exchangeWith(remoteKey, ephemeralSecret) {
          if (remoteKey.length !== publicKey.length) return undefined;

          const identitySecret = curve.sharedSecret(remoteKey, secretKey);
          return identitySecret && new FoldedExchange({ curve, random, remoteKey, identitySecret, ephemeralSecret });
        },
      };
    },
  };
}

/** The body is the ephemeral key, the IV, the ciphertext and the MAC. Only the sender's key can check the last. */
function openMessage(curve: Curve, secretKey: Uint8Array, body: Uint8Array): Message | undefined {
  const ivStart = curve.fieldBytes + 1;
  if (body.length < ivStart + IV_BYTES + MAC_BYTES) return undefined;

  const secret = curve.sharedSecret(body.subarray(0, ivStart), secretKey);
  const iv = body.subarray(ivStart, ivStart + IV_BYTES);

  return secret && { body, inner: applyAes(deriveKey(secret), iv, body.subarray(ivStart + IV_BYTES, -MAC_BYTES)) };
}

interface FoldedInputs {
  readonly curve: Curve;
  readonly random: Random;
  readonly remoteKey: Uint8Array;

  /** What the two long-term keys share. */
  readonly identitySecret: Uint8Array;
  readonly ephemeralSecret: Uint8Array | undefined;
}

class FoldedExchange implements CipherExchange {
  readonly #inputs: FoldedInputs;
  readonly #keyBytes: number;

  /** The IV is counted up, since all messages share one AES key, and random IVs this short would soon collide. */
  readonly #messageIv: Uint8Array;
  #ephemeral: (KeyPair & { messageKey: Uint8Array }) | undefined;

  constructor(inputs: FoldedInputs) {
    this.#inputs = inputs;
    this.#keyBytes = inputs.remoteKey.length;
    this.#messageIv = randomBytes(inputs.random, IV_BYTES);
  }

  verify({ body }: Message): boolean {
    const iv = body.subarray(this.#keyBytes, this.#keyBytes + IV_BYTES);
    return equalBytes(macOf(this.#inputs.identitySecret, iv, body.subarray(0, -MAC_BYTES)), body.subarray(-MAC_BYTES));
  }

  sealMessage(inner: Uint8Array): Uint8Array {
    const { publicKey, messageKey } = this.#ephemeralKeys();
    const iv = this.#messageIv;
    dataView(iv).setUint32(0, dataView(iv).getUint32(0, true) + 1, true);

    const covered = concatBytes(publicKey, iv, applyAes(messageKey, iv, inner));
    return concatBytes(covered, macOf(this.#inputs.identitySecret, iv, covered));
  }

  channelKeys({ body }: Message): ChannelKeys | undefined {
    const { publicKey: ours, secretKey } = this.#ephemeralKeys();
    const theirs = body.subarray(0, this.#keyBytes);
    const secret = this.#inputs.curve.sharedSecret(theirs, secretKey);

    return secret && { encrypt: deriveKey(secret, ours, theirs), decrypt: deriveKey(secret, theirs, ours) };
  }

  channelCipher(keys: ChannelKeys): ChannelCipher {
    return new FoldedChannelCipher(keys);
  }

  #ephemeralKeys(): KeyPair & { messageKey: Uint8Array } {
    if (this.#ephemeral) return this.#ephemeral;

    const { curve, random, remoteKey, ephemeralSecret = curve.randomSecret(random) } = this.#inputs;
    const messageKey = deriveKey(curve.sharedSecret(remoteKey, ephemeralSecret)!);
    return this.#ephemeral = { ...keyPairOf(curve, ephemeralSecret), messageKey };
  }
}

class FoldedChannelCipher implements ChannelCipher {
  readonly prefixBytes = IV_BYTES;
  readonly suffixBytes = MAC_BYTES;

  readonly #keys: ChannelKeys;
  readonly #counter: IvCounter;
  #forgeries = 0;

  constructor({ encrypt, decrypt }: ChannelKeys) {
    this.#keys = { encrypt: encrypt.subarray(0, AES_KEY_BYTES), decrypt: decrypt.subarray(0, AES_KEY_BYTES) };
    this.#counter = new IvCounter(this.#keys);
  }

  get isWornOut(): boolean {
    return this.#counter.isWornOut || this.#forgeries >= MAX_FORGERIES;
  }

  seal(bytes: Uint8Array, start: number, end: number, counter: number): void {
    const iv = bytes.subarray(start, start + IV_BYTES);
    const payload = bytes.subarray(start + IV_BYTES, end - MAC_BYTES);

    this.#counter.write(iv, counter);
    payload.set(applyAes(this.#keys.encrypt, iv, payload));
    bytes.set(macOf(this.#keys.encrypt, iv, payload), end - MAC_BYTES);
  }

  open(bytes: Uint8Array, start: number, end: number): boolean {
    if (end - start < IV_BYTES + MAC_BYTES || this.#forgeries >= MAX_FORGERIES) return false;

    const iv = bytes.subarray(start, start + IV_BYTES);
    const payload = bytes.subarray(start + IV_BYTES, end - MAC_BYTES);

    if (!equalBytes(macOf(this.#keys.decrypt, iv, payload), bytes.subarray(end - MAC_BYTES, end))) {
      this.#forgeries++;
      return false;
    }

    payload.set(applyAes(this.#keys.decrypt, iv, payload));
    return true;
  }

  counterOf(bytes: Uint8Array, start: number): number {
    return this.#counter.read(bytes, start);
  }
}

function keyPairOf(curve: Curve, secretKey: Uint8Array): KeyPair {
  return { publicKey: curve.publicKey(secretKey, "compressed"), secretKey };
}

function deriveKey(...parts: Uint8Array[]): Uint8Array {
  return fold(sha256(...parts), AES_KEY_BYTES);
}

function macOf(secret: Uint8Array, iv: Uint8Array, covered: Uint8Array): Uint8Array {
  return fold(hmac(sha256Hash, concatBytes(secret, iv), covered), MAC_BYTES);
}

/** Shortens a digest by XORing its two halves together, again and again. */
function fold(digest: Uint8Array, length: number): Uint8Array {
  const folded = new Uint8Array(length);
  for (let index = 0; index < digest.length; index++) folded[index % length] ^= digest[index];
  return folded;
}

/** Encrypts and decrypts alike. */
function applyAes(key: Uint8Array, iv: Uint8Array, bytes: Uint8Array): Uint8Array {
  const firstBlock = new Uint8Array(AES_BLOCK_BYTES);
  firstBlock.set(iv);
  return ctr(key, firstBlock).encrypt(bytes);
}
