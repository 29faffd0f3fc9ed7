/** The decoders of the optional cipher sets, DEFLATE, JOSE, DNS keys, discovery and pairing. */

import assert from "node:assert/strict";
import { deflateRawSync } from "node:zlib";
import * as fc from "fast-check";
import * as jose from "jose";
import { readKeyRecords } from "../../runtime/features/resolve/dns.ts";
import { loadCipherSets } from "../../runtime/platform/ciphers.ts";
import { readIssuerKeys, signerOf } from "../../runtime/platform/signatures.ts";
import { tokenRule } from "../../src/access/token_rule.ts";
import { encodeText, equalBytes } from "../../src/base/bytes.ts";
import { deflatePayload, MAX_INFLATED_BYTES } from "../../src/e3x/deflate_payload.ts";
import { decryptMessage, encryptMessage } from "../../src/e3x/offline_message.ts";
import { Frame } from "../../src/e3x/payload.ts";
import { decodeAnnouncement, encodeAnnouncement } from "../../src/mesh/discovery.ts";
import { parseCode } from "../../src/pairing/code.ts";
import { PairingGuest } from "../../src/pairing/guest.ts";
import { PairingHost } from "../../src/pairing/host.ts";
import { hashnameOf } from "../../src/wire/hashname.ts";
import { decodeJws, jweToLob, jwsToLob, lobToJwe } from "../../src/wire/jose.ts";
import { decodeJwk } from "../../src/wire/jwk.ts";
import { encodePacket } from "../../src/wire/lob.ts";
import { SimulatedNetwork } from "../../transports/simulated/network.ts";
import { cipherPair, localIdentities, sealed } from "../support/cipher_pair.ts";
import { damaged, fuzz } from "../support/fuzz.ts";
import { memoryMeetingPlace } from "../support/meeting_place.ts";

const environment = new SimulatedNetwork().host();
const TEXT = encodeText("some text, some more text, and some other text");

function throwsOnlySyntaxErrors(action) {
  try {
    action();
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
  }
}

for (const set of await loadCipherSets(["1a", "1c", "2a"])) {
  const pair = cipherPair(set, environment);
  const message = pair.sender.sealMessage(TEXT);
  const { sending, receiving } = pair.ciphers();
  const packet = sealed(sending, TEXT, 1);

  fuzz(`${set.id}: only the genuine message verifies`, damaged([message]), (bytes) => {
    const opened = pair.receiverIdentity.openMessage(bytes.slice());
    assert.equal(opened !== undefined && pair.receiver.verify(opened), equalBytes(bytes, message));
  }, 60);

  fuzz(`${set.id}: only the genuine channel packet opens`, damaged([packet]), (bytes) => {
    const isGenuine = equalBytes(bytes, packet) && !receiving.isWornOut;
    assert.equal(receiving.open(bytes.slice(), 0, bytes.length), isGenuine);
  });

  fuzz(`${set.id}: a key is either refused or usable`, damaged([pair.senderKeys.publicKey], 300), (key) => {
    const exchange = pair.receiverIdentity.exchangeWith(key);
    assert.ok(exchange === undefined || exchange.sealMessage(TEXT).length === message.length);
  }, 40);
}

const deflated = [TEXT, new Uint8Array(100_000), Uint8Array.from({ length: 900 }, (_, index) => index * index % 23)]
  .flatMap((body) => [0, 9].map((level) => new Uint8Array(deflateRawSync(encodePacket({ c: 1 }, body), { level }))))
  .filter(({ length }) => length < 1400);

fuzz("DEFLATE: what is read stays within the bound", damaged(deflated), (bytes) => {
  const frame = new Frame();
  assert.ok(!deflatePayload.decode(bytes, 0, bytes.length, frame) || frame.bodyLength < MAX_INFLATED_BYTES);
}, 1000);

const issuer = await jose.generateKeyPair("EdDSA");
const issuerKeys = readIssuerKeys(await jose.exportJWK(issuer.publicKey));
const sign = (claims) => new jose.SignJWT(claims).setProtectedHeader({ alg: "EdDSA" }).sign(issuer.privateKey);
const token = jwsToLob(await sign({ aud: "fleet", exp: 2 ** 32 }));

const rule = tokenRule(environment.clock, {
  signerOf: (jws) => signerOf(issuerKeys, jws)?.fingerprint,
  hasKey: () => true,
  audiences: ["fleet"],
  services: ["web"],
});

const admit = (body) => rule({ hashname: "a".repeat(52), messages: new Map([["jwt", { body }]]) });

fuzz("jwt: only the genuine token admits", damaged([token]), (body) => {
  assert.equal(admit(body) !== undefined, equalBytes(body, token));
});

const anyClaims = fc.record(
  Object.fromEntries(["nbf", "sub", "iss", "services"].map((name) => [name, fc.jsonValue()])),
  {
    requiredKeys: [],
  },
);

fuzz("jwt: well-signed nonsense grants nothing that is not offered", anyClaims, async (claims) => {
  const payload = encodeText(JSON.stringify({ aud: "fleet", exp: 2 ** 32, ...claims }));
  const text = await new jose.CompactSign(payload).setProtectedHeader({ alg: "EdDSA" }).sign(issuer.privateKey);
  assert.ok((admit(jwsToLob(text))?.services ?? []).every((name) => name === "web"));
}, 100);

fuzz(
  "JWS and JWE: what is read as LOB is written back the same",
  damaged([token, jweToLob("e30..AAAA.AAAA.AAAA")]),
  (bytes) => {
    const jws = decodeJws(bytes);
    if (jws) assert.deepEqual(jwsToLob(jws.text), bytes);

    const jwe = lobToJwe(bytes);
    if (jwe) throwsOnlySyntaxErrors(() => assert.equal(lobToJwe(jweToLob(jwe)), jwe));
  },
);

fuzz(
  "JWK: bad members give a SyntaxError",
  fc.dictionary(fc.constantFrom("kid", "cs3a", "cs00", "paths"), fc.jsonValue()),
  (members) => {
    assert.throws(() => decodeJwk({ kty: "hashname", use: "link", ...members }), SyntaxError);
  },
);

fuzz(
  "DNS: bad TXT records give a SyntaxError",
  fc.array(fc.stringMatching(/^[0-3][a0]\d?=[a-z0-9]{0,60}$/)),
  (records) => {
    throwsOnlySyntaxErrors(() => hashnameOf(readKeyRecords(records)));
  },
);

const endpoint = await localIdentities(["1a", "3a"], environment);

fuzz(
  "discovery: an announcement is dropped, or has a hashname",
  damaged([encodeAnnouncement(endpoint.keys, 1)]),
  (bytes) => {
    const announcement = decodeAnnouncement(bytes);
    assert.ok(typeof announcement !== "object" || hashnameOf(announcement.keys).length === 52);
  },
);

const letters = ["1a", "3a"].map((id) => encryptMessage(endpoint.locals, { [id]: endpoint.keys[id] }, TEXT, 1));

fuzz("offline messages: only a genuine one opens", damaged(letters), (bytes) => {
  if (letters.some((letter) => equalBytes(letter, bytes))) return;
  assert.throws(() => decryptMessage(endpoint.locals, bytes), SyntaxError);
}, 60);

fuzz(
  "pairing: any text is a code, no code, or a SyntaxError",
  fc.string({ unit: fc.constantFrom("zoo", "act", "-", " ", "é", ".") }),
  (text) => {
    throwsOnlySyntaxErrors(() => assert.match(parseCode(text)?.text ?? "a-a-a-a-a", /^[a-z]+(-[a-z]+){4}$/));
  },
);

const tampering = fc.array(
  fc.record({ message: fc.nat(12), position: fc.nat(), value: fc.nat(255), cut: fc.boolean() }),
);

fuzz("pairing: a meeting place that changes messages never changes the invite", tampering, (changes) => {
  const network = new SimulatedNetwork();
  const honest = memoryMeetingPlace(network);
  let count = 0;

  function tamper(bytes) {
    const { position, value, cut } = changes.find(({ message }) => message === count) ?? {};
    count++;

    if (position === undefined) return bytes;
    return cut ? bytes.slice(0, position % bytes.length) : bytes.with(position % bytes.length, value);
  }

  const meet = (point, role, onMessage) => honest.meet(point, role, (bytes, reply) => onMessage(tamper(bytes), reply));
  const host = new PairingHost(network.host(), [{ meet }], "the invite");

  new PairingGuest(network.host(), [{ meet }], host.code).onInvite = (invite) => assert.equal(invite, "the invite");
  network.clock.advance(5000);
}, 30);
