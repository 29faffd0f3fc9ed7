/** Hashnames: one fingerprint for a set of public keys ("Hashnames"). */

import { decodeHex, NO_BYTES } from "../base/bytes.ts";
import { sha256 } from "../crypto/hash.ts";
import { encodeBase32, readBase32 } from "./base32.ts";

/** Bytes by cipher set id, such as "3a": public keys, secret keys, or the digests of public keys. */
export type Keys = Record<string, Uint8Array>;

/**
 * Under this experimental id, a second process on one home adds a value that is no key. The rollup with it is the
 * process's temporary hashname, and the rollup without it is the home's, whose key authenticates the handshake.
 */
export const INSTANCE_ID = "01";

export const HASHNAME_BYTES = 32;

export function isCipherSetId(text: string): boolean {
  return /^[0-9a-f]{2}$/.test(text) && text !== "00";
}

/** The hashname in its one canonical spelling, or undefined if the value is none. */
export function readHashname(value: unknown): string | undefined {
  const bytes = readBase32(value, HASHNAME_BYTES);
  return bytes && encodeBase32(bytes);
}

export function mapKeys<From, To>(
  keys: Record<string, From>,
  change: (key: From, id: string) => To,
): Record<string, To> {
  return Object.fromEntries(Object.entries(keys).map(([id, key]) => [id, change(key, id)]));
}

export function intermediatesOf(keys: Keys): Keys {
  return mapKeys(keys, (key) => sha256(key));
}

export function rollUp(intermediates: Keys): string {
  let digest = NO_BYTES;
  for (const id of Object.keys(intermediates).sort()) digest = sha256(sha256(digest, decodeHex(id)), intermediates[id]);
  return encodeBase32(digest);
}

export function hashnameOf(keys: Keys): string {
  return rollUp(intermediatesOf(keys));
}

export function withoutInstance(keys: Keys): Keys {
  const { [INSTANCE_ID]: _instance, ...rest } = keys;
  return rest;
}

/**
 * The hashname of the home behind a name, as far as its keys show that. Keys with an instance count only if they roll up
 * to the name, since anybody can list another's public key beside a hashname of their own choosing.
 */
export function homeOf(name: string, keys: Keys): string {
  return INSTANCE_ID in keys && hashnameOf(keys) === name ? hashnameOf(withoutInstance(keys)) : name;
}
