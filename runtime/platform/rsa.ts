/** RSA for cipher set 2a, from node:crypto. */

import { Buffer } from "node:buffer";
import * as crypto from "node:crypto";
import { type Rsa, RSA_BYTES } from "../../src/crypto/rsa.ts";
import { attempt } from "./attempt.ts";

const MODULUS_BITS = RSA_BYTES * 8;
const OAEP = { padding: crypto.constants.RSA_PKCS1_OAEP_PADDING, oaepHash: "sha1" };

/** With an exponent of 1 anybody can sign, and a long one would let a stranger make verifying slow. */
const MIN_EXPONENT = 3n;
const MAX_EXPONENT = 2n ** 32n;

export const systemRsa: Rsa = {
  generate() {
    const { publicKey, privateKey } = crypto.generateKeyPairSync("rsa", { modulusLength: MODULUS_BITS });

    return {
      publicKey: new Uint8Array(publicKey.export({ format: "der", type: "spki" })),
      secretKey: new Uint8Array(privateKey.export({ format: "der", type: "pkcs8" })),
    };
  },

  publicKey(der) {
    const read = (type: "spki" | "pkcs1") => () =>
      crypto.createPublicKey({ key: Buffer.from(der), format: "der", type });
    const key = attempt(read("spki")) ?? attempt(read("pkcs1"));
    if (key === undefined || !isUsable(key)) return undefined;

    const encrypt = (plaintext: Uint8Array) => new Uint8Array(crypto.publicEncrypt({ key, ...OAEP }, plaintext));

    // Some faults, such as an even modulus, only show in use.
    if (attempt(() => encrypt(Uint8Array.of(0))) === undefined) return undefined;

    return {
      encrypt,
      verify: (signed, signature) => attempt(() => crypto.verify("sha256", signed, key, signature)) === true,
    };
  },

  secretKey(der) {
    const read = (type: "pkcs8" | "pkcs1") => () =>
      crypto.createPrivateKey({ key: Buffer.from(der), format: "der", type });
    const key = attempt(read("pkcs8")) ?? attempt(read("pkcs1"));
    if (key === undefined || !isUsable(key)) return undefined;

    return {
      decrypt: (ciphertext) => attempt(() => new Uint8Array(crypto.privateDecrypt({ key, ...OAEP }, ciphertext))),
      sign: (signed) => new Uint8Array(crypto.sign("sha256", signed, key)),
    };
  },
};

function isUsable(key: crypto.KeyObject): boolean {
  const { modulusLength, publicExponent = 0n } = attempt(() => key.asymmetricKeyDetails) ?? {};

  return key.asymmetricKeyType === "rsa" && modulusLength === MODULUS_BITS &&
    publicExponent >= MIN_EXPONENT && publicExponent <= MAX_EXPONENT;
}
