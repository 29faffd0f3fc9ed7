/** Cipher set 2a ("Cipher Set 2a"): RSA-2048 identities, P-256 ephemeral keys and AES-256-GCM. */

import { gcm } from "@noble/ciphers/aes.js";
import { p256 } from "@noble/curves/nist.js";
import { concatBytes, encodeText } from "../../base/bytes.ts";
import { type Random, randomBytes } from "../../base/random.ts";
import { sha256 } from "../../crypto/hash.ts";
import { type Rsa, RSA_BYTES, type RsaPublicKey, type RsaSecretKey } from "../../crypto/rsa.ts";
import type { ChannelCipher, ChannelKeys, CipherExchange, CipherSet, Message } from "../cipher_set.ts";
import { Curve, lazy } from "./curve.ts";
import { COUNTER_BYTES, IvCounter } from "./iv_counter.ts";

const POINT_BYTES = 65;
const AES_KEY_BYTES = 32;
const IV_BYTES = 12;

/** The specification says 12 for channel packets, but every implementation uses 16. */
const TAG_BYTES = 16;

const curve = new Curve(p256.Point);

interface SignedMessage extends Message {
  readonly ephemeralKey: Uint8Array;
  readonly messageKey: Uint8Array;
  readonly signature: Uint8Array;
}

export function cs2a(rsa: Rsa): CipherSet {
  return {
    id: "2a",

    generate: () => rsa.generate(),

    load({ random }, keyPair) {
      const secretKey = rsa.secretKey(keyPair.secretKey);
      const probe = encodeText("do these keys belong together?");

      if (!secretKey || !rsa.publicKey(keyPair.publicKey)?.verify(probe, secretKey.sign(probe))) {
        throw new SyntaxError("the 2a secret does not belong to the 2a key, or is not RSA-2048");
      }

      return {
        openMessage: (body) => openMessage(secretKey, random, body),

        exchangeWith(remoteKey, ephemeralSecret) {
          const publicKey = rsa.publicKey(remoteKey);
          return publicKey && startExchange(random, secretKey, publicKey, ephemeralSecret);
        },
      };
    },
  };
}

/** The body is the keys under RSA, the IV, and then the inner packet and its signature under AES. */
function openMessage(secretKey: RsaSecretKey, random: Random, body: Uint8Array): SignedMessage | undefined {
  if (body.length < RSA_BYTES + IV_BYTES + RSA_BYTES + TAG_BYTES) return undefined;

  const sealedKeys = body.subarray(0, RSA_BYTES);
  const iv = body.subarray(RSA_BYTES, RSA_BYTES + IV_BYTES);

  // A failure of RSA goes on with random keys and fails where a wrong tag does, so that it is no padding oracle.
  const decoy = randomBytes(random, POINT_BYTES + AES_KEY_BYTES);
  const decrypted = secretKey.decrypt(sealedKeys);
  const keys = decrypted?.length === decoy.length ? decrypted : decoy;

  const messageKey = keys.subarray(POINT_BYTES);
  const plaintext = openGcm(messageKey, iv, body.subarray(RSA_BYTES + IV_BYTES), sealedKeys);

  return plaintext && {
    body,
    inner: plaintext.subarray(0, -RSA_BYTES),
    signature: plaintext.subarray(-RSA_BYTES),
    ephemeralKey: keys.subarray(0, POINT_BYTES),
    messageKey,
  };
}

/** `given` is the P-256 secret, and then the AES key. */
function startExchange(
  random: Random,
  secretKey: RsaSecretKey,
  remoteKey: RsaPublicKey,
  given?: Uint8Array,
): CipherExchange {
  // The keys are sealed only once, because OAEP is random and the routing token comes from these bytes.
  const ephemeralKeys = lazy(() => {
    const secret = given?.subarray(0, curve.fieldBytes) ?? curve.randomSecret(random);
    const messageKey = given?.subarray(curve.fieldBytes) ?? randomBytes(random, AES_KEY_BYTES);
    const sealedKeys = remoteKey.encrypt(concatBytes(curve.publicKey(secret, "uncompressed"), messageKey));

    return { secret, messageKey, sealedKeys };
  });

  return {
    verify({ body, inner, signature }: SignedMessage) {
      return remoteKey.verify(concatBytes(body.subarray(0, RSA_BYTES + IV_BYTES), inner), signature);
    },

    sealMessage(inner) {
      const { messageKey, sealedKeys } = ephemeralKeys();
      const iv = randomBytes(random, IV_BYTES);
      const signature = secretKey.sign(concatBytes(sealedKeys, iv, inner));

      return concatBytes(sealedKeys, iv, gcm(messageKey, iv, sealedKeys).encrypt(concatBytes(inner, signature)));
    },

    channelKeys({ ephemeralKey, messageKey: theirs }: SignedMessage) {
      const { secret, messageKey: ours } = ephemeralKeys();
      const shared = curve.sharedSecret(ephemeralKey, secret);

      return shared && { encrypt: sha256(shared, ours, theirs), decrypt: sha256(shared, theirs, ours) };
    },

    channelCipher: (keys) => gcmChannelCipher(keys, random),
  };
}

function gcmChannelCipher(keys: ChannelKeys, random: Random): ChannelCipher {
  const ivCounter = new IvCounter(keys);

  return {
    prefixBytes: IV_BYTES,
    suffixBytes: TAG_BYTES,
    counterOf: (bytes, start) => ivCounter.read(bytes, start),

    get isWornOut() {
      return ivCounter.isWornOut;
    },

    seal(bytes, start, end, counter) {
      const iv = bytes.subarray(start, start + IV_BYTES);
      ivCounter.write(iv, counter);
      random.fill(iv, COUNTER_BYTES);

      bytes.set(gcm(keys.encrypt, iv).encrypt(bytes.subarray(start + IV_BYTES, end - TAG_BYTES)), start + IV_BYTES);
    },

    open(bytes, start, end) {
      if (end - start < IV_BYTES + TAG_BYTES) return false;

      const iv = bytes.subarray(start, start + IV_BYTES);
      const payload = openGcm(keys.decrypt, iv, bytes.subarray(start + IV_BYTES, end));
      if (payload) bytes.set(payload, start + IV_BYTES);
      return payload !== undefined;
    },
  };
}

function openGcm(key: Uint8Array, iv: Uint8Array, sealed: Uint8Array, associated?: Uint8Array): Uint8Array | undefined {
  try {
    return gcm(key, iv, associated).decrypt(sealed);
  } catch {
    return undefined;
  }
}
