/** The RSA-2048 that cipher set 2a needs. The runtime passes it in. */

import type { KeyPair } from "./nacl.ts";

/** The size of a ciphertext and of a signature. */
export const RSA_BYTES = 256;

/** Encryption is OAEP with SHA-1. Signatures are PKCS#1 v1.5 with SHA-256. */
export interface Rsa {
  /** Makes a key pair in DER: SPKI for the public key, and PKCS#8 for the secret one. */
  generate(): KeyPair;

  /** Reads SPKI or PKCS#1. Returns undefined if the key is malformed, weak or of another size. */
  publicKey(der: Uint8Array): RsaPublicKey | undefined;

  /** Reads PKCS#8 or PKCS#1. Returns undefined if the key is malformed or of another size. */
  secretKey(der: Uint8Array): RsaSecretKey | undefined;
}

export interface RsaPublicKey {
  encrypt(plaintext: Uint8Array): Uint8Array;
  verify(signed: Uint8Array, signature: Uint8Array): boolean;
}

export interface RsaSecretKey {
  /** Returns undefined for every kind of failure. */
  decrypt(ciphertext: Uint8Array): Uint8Array | undefined;
  sign(signed: Uint8Array): Uint8Array;
}
