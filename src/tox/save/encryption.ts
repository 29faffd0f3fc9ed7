/** Password-protected profiles, as libtoxcore's `toxencryptsave` writes them. */

import { scrypt } from "@noble/hashes/scrypt.js";
import { concatBytes, encodeText, equalBytes } from "../../base/bytes.ts";
import type { Environment } from "../../base/environment.ts";
import type { Nacl } from "../../base/nacl.ts";
import { type Random, randomBytes } from "../../base/random.ts";
import { sha256 } from "../../crypto/hash.ts";
import { KEY_BYTES, NONCE_BYTES, open, seal, TAG_BYTES } from "../../crypto/nacl.ts";
import { decodeProfile, PROFILE_MAGIC } from "./format.ts";
import { cutOff, damaged, FieldReader, ToxProfileError } from "./reader.ts";

const MAGIC = encodeText("toxEsave");
const SALT_BYTES = 32;
const SCRYPT_COST = { N: 16384, r: 8, p: 2, dkLen: KEY_BYTES };

/** This key is slow to derive, so it is kept for every later save. */
export interface PasswordKey {
  readonly salt: Uint8Array;
  readonly key: Uint8Array;
}

export function isEncrypted(file: Uint8Array): boolean {
  return file.length > 0 && equalBytes(file.subarray(0, MAGIC.length), MAGIC.subarray(0, file.length));
}

export function newPasswordKey(password: string, random: Random): PasswordKey {
  return deriveKey(password, randomBytes(random, SALT_BYTES));
}

export function encryptProfile(plain: Uint8Array, { salt, key }: PasswordKey, environment: Environment): Uint8Array {
  const nonce = randomBytes(environment.random, NONCE_BYTES);
  return concatBytes(MAGIC, salt, nonce, seal(environment.nacl, plain, nonce, key));
}

/** Throws ToxProfileError, which tells a wrong password from a file that is cut off or damaged. */
export function decryptProfile(
  file: Uint8Array,
  password: string | undefined,
  nacl: Nacl,
): { plain: Uint8Array; passwordKey: PasswordKey } {
  const reader = new FieldReader(file.subarray(MAGIC.length), cutOff);
  const salt = reader.bytes(SALT_BYTES);
  const nonce = reader.bytes(NONCE_BYTES);
  const box = reader.bytes(Math.max(reader.remaining, TAG_BYTES + PROFILE_MAGIC.length));
  if (password === undefined) throw new ToxProfileError("PASSWORD_NEEDED", "it is protected, and needs its password");

  const passwordKey = deriveKey(password, salt);
  const plain = open(nacl, box, nonce, passwordKey.key);
  if (plain) return { plain, passwordKey };

  // The tag cannot say why it failed. Sealing the ciphertext applies the same key stream again, and what comes out
  // begins like a profile only if the key is right. It serves to name the fault, and for nothing else.
  const unverified = seal(nacl, box.subarray(TAG_BYTES), nonce, passwordKey.key).subarray(TAG_BYTES);
  if (!equalBytes(unverified.subarray(0, PROFILE_MAGIC.length), PROFILE_MAGIC)) {
    throw new ToxProfileError("WRONG_PASSWORD", "the password is wrong");
  }

  decodeProfile(unverified, nacl);
  throw damaged("it was changed or cut off after it was encrypted");
}

function deriveKey(password: string, salt: Uint8Array): PasswordKey {
  return { salt, key: scrypt(sha256(encodeText(password)), salt, SCRYPT_COST) };
}
