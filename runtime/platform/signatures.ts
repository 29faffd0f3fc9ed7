/** The public keys of a token issuer, and the check of a signature by one of them (RFC 7518 and RFC 8037). */

import * as crypto from "node:crypto";
import { messageOf } from "../../src/base/errors.ts";
import type { Jws } from "../../src/wire/jose.ts";
import { isJson } from "../../src/wire/lob.ts";
import { attempt } from "./attempt.ts";

const MAX_ISSUER_KEYS = 16;
const MIN_RSA_BITS = 2048;

interface Algorithm {
  /** It may be used with this one kind of key, so that a token cannot choose how a key is read. */
  readonly keyKind: string;
  readonly hash: string | null;
  readonly options?: Partial<crypto.VerifyKeyObjectInput>;
}

const PSS = { padding: crypto.constants.RSA_PKCS1_PSS_PADDING };
const RAW_ECDSA = { dsaEncoding: "ieee-p1363" } as const;

/** "none" is left out, and so are the shared-secret algorithms, with which every verifier could also issue. */
const ALGORITHMS = new Map<unknown, Algorithm>([
  ["RS256", { keyKind: "RSA", hash: "sha256" }],
  ["RS384", { keyKind: "RSA", hash: "sha384" }],
  ["RS512", { keyKind: "RSA", hash: "sha512" }],
  ["PS256", { keyKind: "RSA", hash: "sha256", options: { ...PSS, saltLength: 32 } }],
  ["PS384", { keyKind: "RSA", hash: "sha384", options: { ...PSS, saltLength: 48 } }],
  ["PS512", { keyKind: "RSA", hash: "sha512", options: { ...PSS, saltLength: 64 } }],
  ["ES256", { keyKind: "P-256", hash: "sha256", options: RAW_ECDSA }],
  ["ES384", { keyKind: "P-384", hash: "sha384", options: RAW_ECDSA }],
  ["EdDSA", { keyKind: "Ed25519", hash: null }],
  ["Ed25519", { keyKind: "Ed25519", hash: null }],
]);

export interface IssuerKey {
  readonly key: crypto.KeyObject;
  readonly kind: string;

  /** A key has the same fingerprint however and whenever it was read. */
  readonly fingerprint: string;

  /** These come from its JWK. A token that names another id, or uses another algorithm, is not by this key. */
  readonly id?: unknown;
  readonly algorithm?: unknown;
}

/** Takes PEM text, a JWK or a JWK set. Keys in a set that are not for signatures are passed over. */
export function readIssuerKeys(source: unknown): IssuerKey[] {
  const entries: unknown[] = isJson(source) && Array.isArray(source.keys) ? source.keys : [source];
  const keys: IssuerKey[] = [];
  let fault = "there is no key";

  for (const entry of entries) {
    try {
      if (keys.length < MAX_ISSUER_KEYS) keys.push(readKey(entry));
    } catch (error) {
      fault = messageOf(error);
    }
  }

  if (keys.length === 0) throw new SyntaxError(`Cannot read the token issuer's key: ${fault}`);
  return keys;
}

function readKey(entry: unknown): IssuerKey {
  const { kid: id, alg: algorithm, use = "sig" } = isJson(entry) ? entry : {} as Record<string, unknown>;
  if (use !== "sig") throw new Error("it is not meant for signatures");

  const input = typeof entry === "string" ? entry : { key: entry as crypto.JsonWebKey, format: "jwk" as const };
  const key = attempt(() => crypto.createPublicKey(input));
  if (key === undefined) throw new Error("it is no public key in PEM, no JWK and no JWK set");

  const { kty, crv, n, e, x, y } = key.export({ format: "jwk" });
  const kind = crv ?? kty!;

  if (![...ALGORITHMS.values()].some(({ keyKind }) => keyKind === kind)) throw new Error(`${kind} is not supported`);
  if (kind === "RSA" && key.asymmetricKeyDetails!.modulusLength! < MIN_RSA_BITS) {
    throw new Error(`an RSA key needs ${MIN_RSA_BITS} bits or more`);
  }

  const fingerprint = crypto.createHash("sha256").update([kind, n, e, x, y].join()).digest("base64");
  return { key, kind, fingerprint, id, algorithm };
}

/** Finds the key that signed the token, if one of these did. It never throws. */
export function signerOf(keys: IssuerKey[], { header, signed, signature }: Jws): IssuerKey | undefined {
  const algorithm = ALGORITHMS.get(header?.alg);

  // "crit" lists extensions that a verifier must understand, and we know none.
  if (header === undefined || algorithm === undefined || header.crit !== undefined) return undefined;

  return keys.find(({ key, kind, id, algorithm: pinned = header.alg }) => {
    const isNamed = id === undefined || header.kid === undefined || id === header.kid;
    if (kind !== algorithm.keyKind || pinned !== header.alg || !isNamed) return false;

    return attempt(() => crypto.verify(algorithm.hash, signed, { ...algorithm.options, key }, signature));
  });
}
