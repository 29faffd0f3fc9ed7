import assert from "node:assert/strict";
import * as jose from "jose";
import { isSignedBy, readIssuerKeys } from "../../runtime/token_keys.ts";
import { encodeText } from "../../src/bytes.ts";
import { tokenRule } from "../../src/mesh/token_rule.ts";
import { jwsToLob } from "../../src/wire/jose.ts";

const NOW = 1_800_000_000;
const SENDER = "a".repeat(52);
const GOOD = { aud: ["other", "fleet"], exp: NOW + 60, iss: "https://issuer.test" };

const issuer = await jose.generateKeyPair("ES256");
const issuerJwk = await jose.exportJWK(issuer.publicKey);

function sign(claims, header = { alg: "ES256" }, key = issuer.privateKey) {
  return new jose.SignJWT(claims).setProtectedHeader(header).sign(key);
}

/** The services that the token grants, or the reason why it grants none. */
function verdict(token, source = issuerJwk, services = ["*"]) {
  const keys = readIssuerKeys(source);
  let reason;

  const rule = tokenRule({ wall: () => NOW * 1000 }, {
    isSigned: (jws) => isSignedBy(keys, jws),
    audiences: ["fleet"],
    issuer: GOOD.iss,
    services,
    onRefusal: (word) => reason = word,
  });

  return rule({ hashname: SENDER, messages: new Map([["jwt", { body: jwsToLob(token) }]]) }) ?? reason;
}

Deno.test("tokens that the jose library signs are admitted, with keys as JWK, JWK set or PEM", async () => {
  const rsa = await jose.generateKeyPair("RS256", { extractable: true });
  const rsaSecret = await jose.exportJWK(rsa.privateKey);

  for (const alg of ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "EdDSA", "Ed25519"]) {
    const { publicKey, privateKey } = /^[RP]S/.test(alg)
      ? { publicKey: rsa.publicKey, privateKey: await jose.importJWK(rsaSecret, alg) }
      : await jose.generateKeyPair(alg);

    const token = await sign(GOOD, { alg }, privateKey);
    const jwk = await jose.exportJWK(publicKey);

    for (const source of [jwk, { keys: [{ kty: "hashname" }, issuerJwk, jwk] }, await jose.exportSPKI(publicKey)]) {
      assert.deepEqual(verdict(token, source), ["*"], alg);
    }

    assert.equal(verdict(token), "token_signature", alg);
  }
});

Deno.test("expiry, audience, issuer and subject are each checked", async () => {
  for (
    const [change, expected] of [
      [{ exp: NOW }, "token_expired"],
      [{ exp: undefined }, "token_malformed"],
      [{ nbf: NOW + 61 }, "token_early"],
      [{ nbf: NOW + 59 }, ["*"]],
      [{ aud: "fleet" }, ["*"]],
      [{ aud: "fleets" }, "token_audience"],
      [{ aud: undefined }, "token_audience"],
      [{ iss: "https://other.test" }, "token_issuer"],
      [{ sub: SENDER }, ["*"]],
      [{ sub: "b".repeat(51) + "a" }, "token_subject"],
      [{ sub: "user-7" }, ["*"]],
    ]
  ) assert.deepEqual(verdict(await sign({ ...GOOD, ...change })), expected, JSON.stringify(change));
});

Deno.test("unsigned, altered and shared-secret tokens are refused", async () => {
  const pem = await jose.exportSPKI(issuer.publicKey);
  const [header, , signature] = (await sign(GOOD)).split(".");
  const longer = jose.base64url.encode(JSON.stringify({ ...GOOD, exp: NOW * 2 }));

  assert.equal(verdict(new jose.UnsecuredJWT(GOOD).encode()), "token_signature");
  assert.equal(verdict([header, longer, signature].join(".")), "token_signature");
  assert.equal(verdict(await sign(GOOD, { alg: "HS256" }, encodeText(pem)), pem), "token_signature");
  assert.equal(verdict(await sign(GOOD, { alg: "ES256", kid: "b" }), { ...issuerJwk, kid: "a" }), "token_signature");
});

Deno.test("a token's services narrow what is offered, and never widen it", async () => {
  const token = await sign({ ...GOOD, services: ["ssh", "web"] });

  assert.deepEqual(verdict(token), ["ssh", "web"]);
  assert.deepEqual(verdict(token, issuerJwk, ["web", "dns"]), ["web"]);
  assert.deepEqual(verdict(await sign({ ...GOOD, services: ["*"] }), issuerJwk, ["web"]), ["web"]);
});

Deno.test("what is no usable issuer key is refused with its cause", () => {
  assert.throws(() => readIssuerKeys("hello"), /no public key in PEM/);
  assert.throws(() => readIssuerKeys({ kty: "oct", k: "c2VjcmV0" }), /no public key in PEM/);
  assert.throws(() => readIssuerKeys({ ...issuerJwk, use: "enc" }), /not meant for signatures/);
  assert.throws(() => readIssuerKeys({ keys: [] }), /there is no key/);
});
