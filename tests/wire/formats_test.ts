import assert from "node:assert/strict";
import { decodeHex, encodeHex } from "../../src/base/bytes.ts";
import { portableNacl } from "../../src/crypto/portable.ts";
import { decodeBase32, encodeBase32 } from "../../src/wire/base32.ts";
import { ChunkReader, encodeChunks } from "../../src/wire/chunking.ts";
import { cloak, decloakInPlace, MAX_CLOAK_LAYERS } from "../../src/wire/cloak.ts";
import { hashnameOf, intermediatesOf, mapKeys } from "../../src/wire/hashname.ts";
import { decodeIdentity, encodeIdentity } from "../../src/wire/identity.ts";
import { decodeLinkJson } from "../../src/wire/link_json.ts";
import { decodePacket, encodePacket } from "../../src/wire/lob.ts";
import { seededRandom } from "../../transports/simulated/seeded_random.ts";
import { telehashVector } from "../support/vectors.ts";

const environment = { nacl: portableNacl, random: seededRandom(1) };

Deno.test("base32 matches RFC 4648, in lower case and without padding", () => {
  const expected = ["", "my", "mzxq", "mzxw6", "mzxw6yq", "mzxw6ytb", "mzxw6ytboi"];

  expected.forEach((text, length) => {
    const bytes = new TextEncoder().encode("foobar".slice(0, length));
    assert.equal(encodeBase32(bytes), text);
    assert.deepEqual(decodeBase32(text.toUpperCase()), bytes);
  });

  assert.throws(() => decodeBase32("mzxw1ytb"), /"1" at character 5/);
  assert.throws(() => decodeBase32("mzx"), /3 characters/);
});

Deno.test("hashnames match those of telehash-js, telehash-c and the specification", () => {
  for (const { keys, intermediates, hashname } of telehashVector("hashnames").cases) {
    assert.equal(hashnameOf(mapKeys(keys, decodeHex)), hashname);
    assert.deepEqual(mapKeys(intermediatesOf(mapKeys(keys, decodeHex)), encodeBase32), intermediates);
  }

  const { keys, result } = telehashVector("spec-examples").hashname;
  assert.equal(hashnameOf(mapKeys(keys, decodeBase32)), result);
});

Deno.test("LOB packets from telehash-js decode, and encode to the same bytes", () => {
  for (const { inner, json, body } of telehashVector("cs3a-js").channel) {
    const packet = decodePacket(decodeHex(inner));
    assert.deepEqual([packet.json, encodeHex(packet.body)], [json, body]);
    assert.equal(encodeHex(encodePacket(json, decodeHex(body))), inner);
  }
});

Deno.test("a LOB head that is short, damaged or too long is not taken for JSON", () => {
  assert.deepEqual(decodePacket(encodePacket({})).json, {});
  assert.equal(decodePacket(encodePacket(Uint8Array.of(0x3a))).json, undefined);
  assert.equal(decodePacket(encodePacket(new TextEncoder().encode("[1,2,3,4]"))).json, undefined);
  assert.equal(decodePacket(Uint8Array.of(0, 9, 1)), undefined);
  assert.equal(decodePacket(Uint8Array.of(0)), undefined);
});

Deno.test("chunked streams match the recordings, and read back a byte at a time", () => {
  for (const { size, packets, stream } of telehashVector("chunking").cases) {
    assert.equal(packets.map((packet) => encodeHex(encodeChunks(decodeHex(packet), size))).join(""), stream);

    const read = [];
    const reader = new ChunkReader(2048, { onPacket: (packet) => read.push(encodeHex(packet)) });
    for (const byte of decodeHex(stream)) reader.push(Uint8Array.of(byte));
    assert.deepEqual(read, packets);
  }
});

Deno.test("the chunk reader skips an oversized packet and reads the next", () => {
  const events = [];
  const reader = new ChunkReader(10, {
    onPacket: (packet) => events.push(packet.length),
    onOversized: () => events.push("oversized"),
    onAck: () => events.push("ack"),
  });

  reader.push(Uint8Array.from([...encodeChunks(new Uint8Array(11), 5), 0, ...encodeChunks(new Uint8Array(10), 5)]));
  assert.deepEqual(events, ["oversized", "ack", 10]);
});

Deno.test("cloaked recordings peel to their packets, and the same nonces give the same bytes", () => {
  for (const { rounds, packet, cloaked } of telehashVector("cloaking").cases) {
    const bytes = decodeHex(cloaked);
    const start = decloakInPlace(portableNacl, bytes, 0, bytes.length);
    assert.deepEqual([start, encodeHex(bytes.subarray(start))], [8 * rounds, packet]);

    // We never choose a first byte that Tox uses, so a recording that has one cannot be made again.
    const nonces = bytes.slice(0, start);
    const random = { fill: (target, from, to) => target.set(nonces.subarray(from, to), from) };
    const isOurs = (first) => first > 0x21 && (first < 0x80 || first > 0x8e) && first !== 0xf0;

    if (nonces.every((byte, index) => index % 8 > 0 || isOurs(byte))) {
      assert.equal(encodeHex(cloak({ nacl: portableNacl, random }, decodeHex(packet), rounds)), cloaked);
    }
  }
});

Deno.test("cloak layers are peeled only up to the limit", () => {
  const peel = (bytes) => decloakInPlace(portableNacl, bytes, 0, bytes.length);
  assert.equal(peel(cloak(environment, new Uint8Array(20), MAX_CLOAK_LAYERS)), 8 * MAX_CLOAK_LAYERS);
  assert.equal(peel(cloak(environment, new Uint8Array(20), MAX_CLOAK_LAYERS + 1)), -1);
});

Deno.test("identity files of telehash-js and telehash-c are written back as they were read", () => {
  for (const { identity } of telehashVector("identities").cases) {
    assert.deepEqual(encodeIdentity(decodeIdentity(identity)), identity);
  }
});

Deno.test("a damaged identity or link JSON is refused by name, without showing a secret", () => {
  const [{ identity }, other] = telehashVector("identities").cases;
  const secret = identity.secrets["3a"];

  assert.throws(() => decodeIdentity({ ...identity, hashname: other.identity.hashname }), /does not match/);
  assert.throws(() => decodeIdentity({ ...identity, secrets: { "3a": secret } }), /the 1a key has no secret/);
  assert.throws(
    () => decodeIdentity({ ...identity, secrets: { ...identity.secrets, "3a": `${secret}!` } }),
    (error) => /the 3a secret has "!"/.test(error.message) && !error.message.includes(secret),
  );

  assert.throws(() => decodeLinkJson({ paths: [] }), /it has no "keys"/);
  assert.throws(() => decodeLinkJson({ keys: { "3a": identity.keys["3a"].slice(2) } }), /31 bytes, needs 32/);
  assert.equal(decodeLinkJson({ keys: identity.keys }).hashname, identity.hashname);
});
