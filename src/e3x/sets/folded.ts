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
import { type Curve, lazy } from "./curve.ts";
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
          return identitySecret && startExchange(curve, random, remoteKey, identitySecret, ephemeralSecret);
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

/** `identitySecret` is what the two long-term keys share. */
function startExchange(
  curve: Curve,
  random: Random,
  remoteKey: Uint8Array,
  identitySecret: Uint8Array,
  ephemeralSecret?: Uint8Array,
): CipherExchange {
  // The IV is counted up, since all messages share one AES key, and random IVs this short would soon collide.
  const ourIv = randomBytes(random, IV_BYTES);

  const ephemeralKeys = lazy(() => {
    const secret = ephemeralSecret ?? curve.randomSecret(random);
    return { ...keyPairOf(curve, secret), messageKey: deriveKey(curve.sharedSecret(remoteKey, secret)!) };
  });

  return {
    verify({ body }) {
      const iv = body.subarray(remoteKey.length, remoteKey.length + IV_BYTES);
      return equalBytes(macOf(identitySecret, iv, body.subarray(0, -MAC_BYTES)), body.subarray(-MAC_BYTES));
    },

    sealMessage(inner) {
      const { publicKey, messageKey } = ephemeralKeys();
      dataView(ourIv).setUint32(0, dataView(ourIv).getUint32(0, true) + 1, true);

      const covered = concatBytes(publicKey, ourIv, applyAes(messageKey, ourIv, inner));
      return concatBytes(covered, macOf(identitySecret, ourIv, covered));
    },

    channelKeys({ body }) {
      const { publicKey: ours, secretKey } = ephemeralKeys();
      const theirs = body.subarray(0, remoteKey.length);
      const secret = curve.sharedSecret(theirs, secretKey);

      return secret && { encrypt: deriveKey(secret, ours, theirs), decrypt: deriveKey(secret, theirs, ours) };
    },

    channelCipher: foldedChannelCipher,
  };
}

function foldedChannelCipher({ encrypt, decrypt }: ChannelKeys): ChannelCipher {
  const keys = { encrypt: encrypt.subarray(0, AES_KEY_BYTES), decrypt: decrypt.subarray(0, AES_KEY_BYTES) };
  const ivCounter = new IvCounter(keys);
  let forgeries = 0;

  return {
    prefixBytes: IV_BYTES,
    suffixBytes: MAC_BYTES,
    counterOf: (bytes, start) => ivCounter.read(bytes, start),

    get isWornOut() {
      return ivCounter.isWornOut || forgeries >= MAX_FORGERIES;
    },

    seal(bytes, start, end, counter) {
      const iv = bytes.subarray(start, start + IV_BYTES);
      const payload = bytes.subarray(start + IV_BYTES, end - MAC_BYTES);

      ivCounter.write(iv, counter);
      payload.set(applyAes(keys.encrypt, iv, payload));
      bytes.set(macOf(keys.encrypt, iv, payload), end - MAC_BYTES);
    },

    open(bytes, start, end) {
      if (end - start < IV_BYTES + MAC_BYTES || forgeries >= MAX_FORGERIES) return false;

      const iv = bytes.subarray(start, start + IV_BYTES);
      const payload = bytes.subarray(start + IV_BYTES, end - MAC_BYTES);

      if (!equalBytes(macOf(keys.decrypt, iv, payload), bytes.subarray(end - MAC_BYTES, end))) {
        forgeries++;
        return false;
      }

      payload.set(applyAes(keys.decrypt, iv, payload));
      return true;
    },
  };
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
