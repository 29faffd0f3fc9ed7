/** Finds a stored invite by its secret, in whatever form it was given out. */

import { equalBytes } from "../base/bytes.ts";
import { decodeBase32, readBase32 } from "../wire/base32.ts";
import { cleanPasted, INVITE_SECRET_BYTES, longFormOf } from "../wire/uri.ts";
import { fragmentDigest, readUriFragment } from "../wire/uri_fragment.ts";
import type { InviteRecord, TrustState } from "./trust.ts";

/**
 * The text may be a URI, a router URI, a pairing code or the bare secret. Only the secret has to be right.
 * `hashnames` are the home's own, with one of which the first half of a router URI's fragment was made.
 */
export function findInvite(text: string, { invites }: TrustState, hashnames: string[]): InviteRecord | undefined {
  const cleaned = cleanPasted(longFormOf(text)).toLowerCase();
  const fragment = readUriFragment(cleaned);

  function isBehindFragment(secret: Uint8Array): boolean {
    if (fragment === undefined) return false;

    return (fragment.value !== undefined && equalBytes(fragment.value, secret)) ||
      hashnames.some((hashname) => equalBytes(fragment.digest, fragmentDigest(hashname, secret)));
  }

  return invites.find(({ secret, code }) =>
    cleaned.includes(secret) || (code !== undefined && lettersOf(code) === lettersOf(cleaned)) ||
    isBehindFragment(decodeBase32(secret))
  );
}

/** Whether the text has the form of an invite's secret, without a URI around it. */
export function isBareSecret(text: string): boolean {
  return readBase32(cleanPasted(text).toLowerCase(), INVITE_SECRET_BYTES) !== undefined;
}

function lettersOf(code: string): string {
  return code.replace(/[^a-z]/g, "");
}
