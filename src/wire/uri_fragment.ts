/**
 * The fragment of a router URI ("Router / Peer URI"): a value, and a digest of it that is keyed with the hashname of the
 * peer that made it. With it, whoever follows the URI can tell that the router led to the right peer.
 */

// @ts-types="./siphash24.d.ts"
import siphash24 from "siphash24";
import { equalBytes } from "../base/bytes.ts";
import { decodeBase32, encodeBase32 } from "./base32.ts";

const DIGEST_BYTES = 8;
const KEY_BYTES = 16;

/** telehash-js takes no shorter value. */
const MIN_JOINED_VALUE_BYTES = 8;
const MAX_FRAGMENT_CHARACTERS = 512;

export interface UriFragment {
  readonly digest: Uint8Array;

  /** A URI may leave the value out, and the peer then supplies it. */
  readonly value?: Uint8Array;
}

/** SipHash-2-4 as telehash-js has it: each four bytes of the key are reversed, and so is the digest. */
export function fragmentDigest(hashname: string, value: Uint8Array): Uint8Array {
  const key = decodeBase32(hashname).slice(0, KEY_BYTES);
  for (let start = 0; start < KEY_BYTES; start += 4) key.subarray(start, start + 4).reverse();

  return siphash24(value, key).reverse();
}

export function makeUriFragment(hashname: string, value: Uint8Array): UriFragment {
  return { digest: fragmentDigest(hashname, value), value };
}

export function isUriFragmentOf(hashname: string, { digest, value }: UriFragment): boolean {
  return value !== undefined && equalBytes(digest, fragmentDigest(hashname, value));
}

/** Writes the specification's layout, without the `#`. */
export function formatUriFragment({ digest, value }: UriFragment): string {
  return encodeBase32(digest) + (value ? `.${encodeBase32(value)}` : "");
}

/** Reads a URI's `DIGEST.VALUE`, its `DIGEST` alone, or the value and digest joined, as telehash-js writes them. */
export function readUriFragment(uri: unknown): UriFragment | undefined {
  const text = typeof uri === "string" ? URL.parse(uri)?.hash.slice(1) : undefined;
  if (!text || text.length > MAX_FRAGMENT_CHARACTERS) return undefined;

  try {
    const [first, value, extra] = text.split(".").map(decodeBase32);
    if (extra !== undefined || value?.length === 0) return undefined;
    if (first.length === DIGEST_BYTES) return { digest: first, value };
    if (value !== undefined || first.length < MIN_JOINED_VALUE_BYTES + DIGEST_BYTES) return undefined;

    return { digest: first.slice(-DIGEST_BYTES), value: first.slice(0, -DIGEST_BYTES) };
  } catch {
    return undefined;
  }
}
