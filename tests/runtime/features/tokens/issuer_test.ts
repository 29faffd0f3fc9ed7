import assert from "node:assert/strict";
import * as jose from "jose";
import { Issuer } from "../../../../runtime/features/tokens/issuer.ts";
import { readIssuerKeys } from "../../../../runtime/platform/signatures.ts";
import { decodeJws, jwsToLob } from "../../../../src/wire/jose.ts";
import { World } from "../../../support/world.ts";

async function makeKey(kid) {
  const { publicKey, privateKey } = await jose.generateKeyPair("EdDSA");
  const token = await new jose.SignJWT({}).setProtectedHeader({ alg: "EdDSA", kid }).sign(privateKey);
  return { jwk: { ...await jose.exportJWK(publicKey), kid }, token: decodeJws(jwsToLob(token)) };
}

const [first, second, unknown] = await Promise.all(["first", "second", "unknown"].map(makeKey));

function follow() {
  const { clock } = new World();
  const provider = { keys: [first.jwk], reads: 0, withdrawals: 0, notes: [] };

  const read = () => Promise.try(() => (provider.reads++, readIssuerKeys(provider)));
  const issuer = new Issuer(readIssuerKeys(provider), { read, refreshMs: 600_000, rationMs: 5000 }, {
    clock,
    log: { note: (message) => provider.notes.push(message) },
    onWithdrawal: () => provider.withdrawals++,
  });

  async function pass(ms) {
    clock.advance(ms);
    for (let turn = 0; turn < 10; turn++) await Promise.resolve();
  }

  return { provider, issuer, pass };
}

Deno.test("a token by a new key has the keys read again at once", async () => {
  const { provider, issuer, pass } = follow();
  provider.keys.push(second.jwk);

  assert.equal(issuer.signerOf(second.token), undefined);
  await pass(1);

  assert.ok(issuer.signerOf(second.token) && issuer.signerOf(first.token));
  await pass(60_000);
  assert.deepEqual([provider.reads, provider.withdrawals], [1, 0]);
});

Deno.test("tokens by unknown keys cause one reading in five seconds, and take no true token's turn", async () => {
  const { provider, issuer, pass } = follow();

  for (let step = 0; step < 210; step++) {
    issuer.signerOf(unknown.token);
    await pass(100);
  }

  assert.equal(provider.reads, 5);

  provider.keys.push(second.jwk);
  assert.equal(issuer.signerOf(second.token), undefined);
  await pass(5000);
  assert.ok(issuer.signerOf(second.token));
});

Deno.test("a key outlasts a failed reading, and not its withdrawal", async () => {
  const { provider, issuer, pass } = follow();
  const signer = issuer.signerOf(first.token);

  provider.keys = ["damaged"];
  await pass(600_000);
  await pass(600_000);

  assert.ok(issuer.hasKey(signer));
  assert.deepEqual([provider.reads, provider.notes.length], [2, 1]);

  provider.keys = [{ ...second.jwk, kid: "first" }];
  await pass(600_000);

  assert.equal(issuer.hasKey(signer), false);
  assert.equal(provider.withdrawals, 1);
});
