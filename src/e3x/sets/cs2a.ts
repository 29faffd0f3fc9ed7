/** Cipher set 2a ("Cipher Set 2a"): RSA-2048 identities, P-256 ephemeral keys and AES-256-GCM. */

import { gcm } from "@noble/ciphers/aes.js";
import { p256 } from "@noble/curves/nist.js";
import { concatBytes, encodeText } from "../../base/bytes.ts";
import { type Random, randomBytes } from "../../base/random.ts";
import { sha256 } from "../../crypto/hash.ts";
import { type Rsa, RSA_BYTES, type RsaPublicKey, type RsaSecretKey } from "../../crypto/rsa.ts";
import type { ChannelCipher, ChannelKeys, CipherExchange, CipherSet, Message } from "../cipher_set.ts";
import { Curve } from "./curve.ts";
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
          return publicKey && new RsaExchange({ random, secretKey, remoteKey: publicKey, ephemeralSecret });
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

interface Cs2aInputs {
  readonly random: Random;
  readonly secretKey: RsaSecretKey;
  readonly remoteKey: RsaPublicKey;

  /** The P-256 secret, and then the AES key. */
  readonly ephemeralSecret: Uint8Array | undefined;
}

interface Ephemeral {
  readonly secret: Uint8Array;
  readonly messageKey: Uint8Array;

  /** These are sealed only once, because OAEP is random and the routing token comes from these bytes. */
  readonly sealedKeys: Uint8Array;
}

class RsaExchange implements CipherExchange {
  readonly #inputs: Cs2aInputs;
  #ephemeral: Ephemeral | undefined;

  constructor(inputs: Cs2aInputs) {
    this.#inputs = inputs;
  }

  verify({ body, inner, signature }: SignedMessage): boolean {
    return this.#inputs.remoteKey.verify(concatBytes(body.subarray(0, RSA_BYTES + IV_BYTES), inner), signature);
  }

  sealMessage(inner: Uint8Array): Uint8Array {
    const { messageKey, sealedKeys } = this.#ephemeralKeys();
    const iv = randomBytes(this.#inputs.random, IV_BYTES);
    const signature = this.#inputs.secretKey.sign(concatBytes(sealedKeys, iv, inner));

    return concatBytes(sealedKeys, iv, gcm(messageKey, iv, sealedKeys).encrypt(concatBytes(inner, signature)));
  }

  channelKeys({ ephemeralKey, messageKey: theirs }: SignedMessage): ChannelKeys | undefined {
    const { secret, messageKey: ours } = this.#ephemeralKeys();
    const shared = curve.sharedSecret(ephemeralKey, secret);

    return shared && { encrypt: sha256(shared, ours, theirs), decrypt: sha256(shared, theirs, ours) };
  }

  channelCipher(keys: ChannelKeys): ChannelCipher {
    return new GcmChannelCipher(keys, this.#inputs.random);
  }

  #ephemeralKeys(): Ephemeral {
    if (this.#ephemeral) return this.#ephemeral;

    const { random, remoteKey, ephemeralSecret } = this.#inputs;
    const secret = ephemeralSecret?.subarray(0, curve.fieldBytes) ?? curve.randomSecret(random);
    const messageKey = ephemeralSecret?.subarray(curve.fieldBytes) ?? randomBytes(random, AES_KEY_BYTES);
    const sealedKeys = remoteKey.encrypt(concatBytes(curve.publicKey(secret, "uncompressed"), messageKey));

    return this.#ephemeral = { secret, messageKey, sealedKeys };
  }
}

class GcmChannelCipher implements ChannelCipher {
  readonly prefixBytes = IV_BYTES;
  readonly suffixBytes = TAG_BYTES;

  readonly #keys: ChannelKeys;
  readonly #random: Random;
  readonly #counter: IvCounter;

  constructor(keys: ChannelKeys, random: Random) {
    this.#keys = keys;
    this.#random = random;
    this.#counter = new IvCounter(keys);
  }

  get isWornOut(): boolean {
    return this.#counter.isWornOut;
  }

  seal(bytes: Uint8Array, start: number, end: number, counter: number): void {
    const iv = bytes.subarray(start, start + IV_BYTES);
    this.#counter.write(iv, counter);
    this.#random.fill(iv, COUNTER_BYTES);

    bytes.set(gcm(this.#keys.encrypt, iv).encrypt(bytes.subarray(start + IV_BYTES, end - TAG_BYTES)), start + IV_BYTES);
  }

  open(bytes: Uint8Array, start: number, end: number): boolean {
    if (end - start < IV_BYTES + TAG_BYTES) return false;

    const iv = bytes.subarray(start, start + IV_BYTES);
    const payload = openGcm(this.#keys.decrypt, iv, bytes.subarray(start + IV_BYTES, end));
    if (payload) bytes.set(payload, start + IV_BYTES);
    return payload !== undefined;
  }

  counterOf(bytes: Uint8Array, start: number): number {
    return this.#counter.read(bytes, start);
  }
}

function openGcm(key: Uint8Array, iv: Uint8Array, sealed: Uint8Array, associated?: Uint8Array): Uint8Array | undefined {
  try {
    return gcm(key, iv, associated).decrypt(sealed);
  } catch {
    return undefined;
  }
}
