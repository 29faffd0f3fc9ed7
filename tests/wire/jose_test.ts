import assert from "node:assert/strict";
import * as jose from "jose";
import { decodeText, encodeText } from "../../src/base/bytes.ts";
import { jweToLob, jwsToLob, lobToJwe, lobToJws } from "../../src/wire/jose.ts";
import { decodeJwk, encodeJwk } from "../../src/wire/jwk.ts";
import { decodePacket } from "../../src/wire/lob.ts";

Deno.test("a JWS by the jose library survives as LOB, whatever its payload", async () => {
  const { publicKey, privateKey } = await jose.generateKeyPair("ES256");

  for (const payload of ['{ "sub" : "héllo" }', "not JSON", "{}", ""]) {
    const text = await new jose.CompactSign(encodeText(payload)).setProtectedHeader({ alg: "ES256" }).sign(privateKey);
    const outer = decodePacket(jwsToLob(text));

    assert.deepEqual(outer.json, { alg: "ES256" });
    assert.equal(decodeText(decodePacket(outer.body).head), payload);
    assert.equal(decodePacket(outer.body).body.length, 64);

    const verified = await jose.compactVerify(lobToJws(jwsToLob(text)), publicKey);
    assert.equal(decodeText(verified.payload), payload);
  }
});

Deno.test("a JWE by the jose library survives as three nested packets", async () => {
  const key = new Uint8Array(32).fill(7);

  for (const alg of ["A256KW", "dir"]) {
    const header = { alg, enc: "A256GCM" };
    const text = await new jose.CompactEncrypt(encodeText("secret")).setProtectedHeader(header).encrypt(key);
    const outer = decodePacket(jweToLob(text));
    const middle = decodePacket(outer.body);

    assert.deepEqual(outer.json, header);
    assert.deepEqual(Object.keys(middle.json), ["aad", "iv", "tag", "encrypted_key"]);
    assert.equal(decodePacket(middle.body).body.length, "secret".length);
    assert.equal(decodeText((await jose.compactDecrypt(lobToJwe(jweToLob(text)), key)).plaintext), "secret");
  }
});

Deno.test("a damaged token is refused without being quoted", () => {
  assert.throws(() => jwsToLob("abcd.abcd"), /has 2 parts between dots, needs 3$/);
  assert.throws(() => jwsToLob("abcd.ab+d.abcd"), /part 2 is cut short or is not base64url$/);
  assert.throws(() => jwsToLob("abcd.abcd.ab"), /part 3/);
});

Deno.test("the specification's keys make a JWK, whose kid must be their hashname", () => {
  const jwk = {
    kty: "hashname",
    kid: "27ywx5e5ylzxfzxrhptowvwntqrd3jhksyxrfkzi6jfn64d3lwxa",
    use: "link",
    cs1a: "an7lbl5e6vk4ql6nblznjicn5rmf3lmzlm",
    cs3a: "eg3fxjnjkz763cjfnhyabeftyf75m2s4gll3gvmuacegax5h6nia",
  };

  assert.deepEqual(encodeJwk(decodeJwk(jwk)), jwk);
  assert.throws(() => decodeJwk({ ...jwk, kid: "a".repeat(52) }), /"kid" is not the hashname of its keys/);
  assert.throws(() => decodeJwk({ ...jwk, use: "sig" }), /"use" is not "link"/);
  assert.throws(() => decodeJwk({ ...jwk, kty: "RSA" }), /"kty"/);
});
