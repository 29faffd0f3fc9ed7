import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import * as jose from "jose";
import { readIssuerKeys, signerOf } from "../../runtime/platform/signatures.ts";
import { missingOwnerClaims } from "../../src/access/public_issuers.ts";
import { readClaimRule } from "../../src/access/token_claims.ts";
import { suitsHolder, tokenRule } from "../../src/access/token_rule.ts";
import { encodeText } from "../../src/base/bytes.ts";
import { encodeBase32 } from "../../src/wire/base32.ts";
import { jwsToLob } from "../../src/wire/jose.ts";

const NOW = 1_800_000_000;
const SENDER = "a".repeat(52);
const GOOD = { aud: ["other", "fleet"], exp: NOW + 60, iss: "https://issuer.test" };

const issuer = await jose.generateKeyPair("ES256");
const issuerJwk = await jose.exportJWK(issuer.publicKey);

function sign(claims, header = { alg: "ES256" }, key = issuer.privateKey) {
  return new jose.SignJWT(claims).setProtectedHeader(header).sign(key);
}

/** The token's grant, or the reason why there is none. */
function judge(token, { source = issuerJwk, rule = [], ...policy } = {}) {
  const keys = readIssuerKeys(source);
  let reason;

  const admit = tokenRule({ wall: () => NOW * 1000 }, {
    signerOf: (jws) => signerOf(keys, jws)?.fingerprint,
    hasKey: () => true,
    audiences: ["fleet"],
    issuer: GOOD.iss,
    claims: readClaimRule(rule),
    services: ["*"],
    onRefusal: (word) => reason = word,
    ...policy,
  });

  return admit({ hashname: SENDER, messages: new Map([["jwt", { body: jwsToLob(token) }]]) }) ?? reason;
}

/** The services that the token grants, or the reason why it grants none. */
function verdict(token, source = issuerJwk, services = ["*"]) {
  const outcome = judge(token, { source, services });
  return outcome.services ?? outcome;
}

/** "token" if a token with these further claims is admitted, and otherwise the reason. */
async function outcomeOf(claims, options) {
  const outcome = judge(await sign({ ...GOOD, ...claims }), options);
  return outcome.source ?? outcome;
}

const digestOf = (seed) => createHash("sha256").update(String(seed)).digest();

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

Deno.test("a grant ends at the token's expiry, and with the key that signed it", async () => {
  const held = new Set([readIssuerKeys(await jose.exportSPKI(issuer.publicKey))[0].fingerprint]);
  const grant = judge(await sign(GOOD), { hasKey: (signer) => held.has(signer) });

  assert.equal(grant.expiresAt, GOOD.exp * 1000);
  assert.equal(grant.isValid(), true);

  held.clear();
  assert.equal(grant.isValid(), false);

  const { expiresAt } = judge(await sign({ ...GOOD, exp: 1e300 }));
  assert.doesNotThrow(() => new Date(expiresAt).toISOString());
});

Deno.test("a subject that is nearly a hashname never makes a bearer token", async () => {
  assert.equal(await outcomeOf({ sub: SENDER.slice(1).replaceAll("a", "k") }), "token_subject");

  for (let seed = 0; seed < 200; seed++) {
    const name = encodeBase32(digestOf(seed));
    const at = seed % 52;
    const swap = (text) => name.slice(0, at) + text + name.slice(at + 1);

    const slips = [
      ...[name.slice(1), name.slice(0, -1), name.slice(0, 40), name.slice(0, 32), `${name}a`, name + name, swap("")],
      ...["0", "1", "8", "-", " ", "\u043e", "\u200b", `${name[at]}\n`].map(swap),
      ...[` ${name}`, `${name}\r\n`, `"${name}"`, `${name}====`, `hashname:${name}`, name.replace(/.{4}/g, "$& ")],
      ...[name.toUpperCase(), name.toUpperCase().slice(1), swap("0").toUpperCase(), [name], { name }, "", null],
      name.slice(1).replace(/.{3}/g, (part) => part[0].toUpperCase() + part.slice(1)),
      `${name.slice(0, 24)}7z`,
    ];

    for (const sub of slips) assert.equal(suitsHolder(sub, SENDER), false, JSON.stringify(sub));
    assert.ok(suitsHolder(name, name) && suitsHolder(name.toUpperCase(), name));
  }
});

Deno.test("the subjects of real providers are not taken for hashnames", () => {
  const subjects = [
    undefined,
    7,
    "108234567234567234567",
    "ada@example.test",
    "augustaadakingcountess@analyticalenginesociety.test",
    "repo:org/x:ref:refs/heads/main",
    "project_path:group/project:ref_type:branch:ref:main",
    "system:serviceaccount:monitoring:prometheusoperator2",
    "spiffe://example.test/ns/default/sa/builder",
    "continuousintegrationdeployer",
    "2sampled3client4id5abcdefg",
    "2".repeat(64),
  ];

  for (let seed = 0; seed < 3000; seed++) {
    const [hex, mixed] = [digestOf(seed).toString("hex"), digestOf(seed).toString("base64url")];
    const uuid = hex.replace(/(.{8})(.{4})(.{4})(.{4})(.{12}).*/, "$1-$2-$3-$4-$5");

    subjects.push(hex, hex.slice(0, 32), uuid, `auth0|${hex.slice(0, 24)}`, `001234.${hex.slice(0, 32)}.0420`);
    subjects.push(mixed, "A".repeat(21) + mixed.slice(21), mixed.slice(0, 28), `${mixed.slice(0, 32)}@clients`);
  }

  for (const sub of subjects) assert.ok(suitsHolder(sub, SENDER), String(sub));
});

Deno.test("a rule needs every name, each with one of its values", async () => {
  const claims = {
    owner: "acme",
    id: 42,
    big: 2 ** 53,
    verified: true,
    none: null,
    groups: ["dev", "ops"],
    query: "a=b",
    email: "ada@acme.test",
    realm_access: { roles: ["admin"] },
    "kubernetes.io": { namespace: "prod" },
    "https://acme.test/role": "pilot",
  };

  const met = [
    ["owner=acme"],
    ["owner=other", "owner=acme"],
    ["owner=acme", "owner=other", "id=42", "verified=true", "groups=ops", "query=a=b", "email=ada@acme.test"],
    ["realm_access.roles=admin", "kubernetes.io.namespace=prod", "https://acme.test/role=pilot"],
  ];

  const unmet = ["owner=acm", "owner=ACME", "owner=*", "id=4", "verified=false", "groups=dev,ops", "none=null"]
    .concat("absent=undefined", "realm_access=[object Object]", "groups.length=2", `big=${2 ** 53}`);

  for (const rule of met) assert.equal(await outcomeOf(claims, { rule }), "token", String(rule));

  for (const text of unmet) {
    assert.equal(await outcomeOf(claims, { rule: ["query=a=b", text] }), "token_claim", text);
  }

  for (const text of ["owner", "owner=", "=acme", "owner= "]) assert.throws(() => readClaimRule([text]), /NAME=VALUE/);
});

Deno.test("an address that the provider has not verified meets no rule", async () => {
  const rule = ["email=ada@acme.test"];

  for (const [verified, expected] of [[true, "token"], [false, "token_claim"], ["false", "token_claim"]]) {
    assert.equal(await outcomeOf({ email: "ada@acme.test", email_verified: verified }, { rule }), expected);
  }
});

const GITHUB = "https://token.actions.githubusercontent.com";
const ENTRA = "https://login.microsoftonline.com";
const CONSUMERS = "9188040d-6c67-4c5b-b112-36a304b66dad";

Deno.test("a provider that serves the public needs a rule on a claim that names the owner", () => {
  const isRefused = (url, ...rule) => missingOwnerClaims(url, readClaimRule(rule), true) !== undefined;

  for (
    const url of [
      ...["https://accounts.google.com", "HTTPS://Accounts.Google.com.:443/", GITHUB, `${GITHUB}/`],
      ...["https://gitlab.com", "https://appleid.apple.com", "https://app.terraform.io"],
      ...["common", "Organizations", "consumers", CONSUMERS].map((tenant) => `${ENTRA}/${tenant}/v2.0`),
    ]
  ) {
    assert.ok(isRefused(url), url);
    assert.ok(isRefused(url, `iss=${url}`, "aud=fleet", "ref=refs/heads/main", "email_verified=true"), url);
    assert.ok(isRefused(url, `tid=${CONSUMERS}`), url);
    assert.ok(!isRefused(url, "sub=1"), url);
  }

  assert.ok(isRefused(GITHUB, "job_workflow_ref=acme/app/x.yml@main", "actor=ada"));
  assert.ok(!isRefused(GITHUB, "repository_owner=acme"));

  for (const url of [`${GITHUB}/acme`, `${ENTRA}/1234-5678/v2.0`, "https://gitlab.com.acme.test"]) {
    assert.ok(!isRefused(url), url);
  }
});

Deno.test("a key file does not admit every customer of the provider whose keys it holds", async () => {
  const tenant = `${ENTRA}/1234-5678/v2.0`;

  for (
    const [claims, rule, expected] of [
      [{ iss: "accounts.google.com" }, [], "token_public_issuer"],
      [{ iss: GITHUB }, ["aud=fleet", `iss=${GITHUB}`], "token_public_issuer"],
      [{ iss: GITHUB, repository: "acme/app" }, ["repository=acme/app"], "token"],
      [{ iss: tenant }, [], "token_public_issuer"],
      [{ iss: tenant }, [`iss=${tenant}`], "token"],
      [{ iss: tenant, tid: "1234-5678" }, ["tid=1234-5678"], "token"],
      [{ iss: "https://issuer.test" }, [], "token"],
      [{ iss: undefined }, [], "token"],
    ]
  ) assert.equal(await outcomeOf(claims, { rule, issuer: undefined }), expected, `${claims.iss} ${rule}`);
});
