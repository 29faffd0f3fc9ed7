import assert from "node:assert/strict";
import { constants, generateKeyPairSync, sign } from "node:crypto";
import { readIssuerKeys, signerOf } from "../../../runtime/platform/signatures.ts";
import { encodeText } from "../../../src/base/bytes.ts";

const signed = encodeText("header.claims");
const { publicKey, privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
const jwk = publicKey.export({ format: "jwk" });

const BY_RS256 = sign("sha256", signed, privateKey);
const BY_PS256 = sign("sha256", signed, { key: privateKey, padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: 32 });

const isTaken = (key, header, signature) => signerOf(readIssuerKeys(key), { header, signed, signature }) !== undefined;

Deno.test("a token's algorithm must be one that we know, for that kind of key", () => {
  const names = ["RS256", "ES256", "EdDSA", "HS256", "none", undefined];
  assert.deepEqual(names.filter((alg) => isTaken(jwk, { alg }, BY_RS256)), ["RS256"]);
});

Deno.test("a key that names its algorithm is used with no other", () => {
  assert.equal(isTaken(jwk, { alg: "PS256" }, BY_PS256), true);
  assert.equal(isTaken({ ...jwk, alg: "RS256" }, { alg: "PS256" }, BY_PS256), false);
});

Deno.test("a token with a wrong signature, or a critical extension, is refused", () => {
  assert.equal(isTaken(jwk, { alg: "RS256" }, BY_PS256), false);
  assert.equal(isTaken(jwk, { alg: "RS256", crit: ["b64"] }, BY_RS256), false);
});
