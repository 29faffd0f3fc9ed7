import assert from "node:assert/strict";
import { systemEnvironment } from "../../../runtime/platform/environment.ts";
import { concatBytes, decodeText } from "../../../src/base/bytes.ts";
import { formatToxId, toxHex } from "../../../src/tox/messenger/tox_id.ts";
import { decryptProfile, encryptProfile, isEncrypted } from "../../../src/tox/save/encryption.ts";
import { decodeProfile, encodeProfile } from "../../../src/tox/save/format.ts";
import { EXPECTED, fixture, PASSWORD } from "../../support/tox_profiles.ts";

const environment = await systemEnvironment();
const { nacl } = environment;

function describePresence({ name, statusMessage, status }) {
  return { name: decodeText(name), statusMessage: decodeText(statusMessage), userStatus: status };
}

function describeNodes(nodes) {
  return nodes.map(({ address, publicKey, tcp }) => (
    { ipType: tcp ? 130 : 2, address: address.ip, port: address.port, publicKey: toxHex(publicKey) }
  ));
}

function describe(profile) {
  return {
    toxId: formatToxId(profile.keys.publicKey, profile.nospam),
    publicKey: toxHex(profile.keys.publicKey),
    secretKey: toxHex(profile.keys.secretKey),
    ...describePresence(profile),

    friends: profile.friends.map(({ publicKey, lastSeen, request, ...presence }) => ({
      publicKey: toxHex(publicKey),
      ...describePresence(presence),
      lastSeen,
      pendingRequest: request
        ? { message: decodeText(request.text), toxId: formatToxId(publicKey, request.nospam) }
        : null,
    })),

    conferences: profile.conferences.map(({ identifier, title, peers }) => ({
      id: toxHex(identifier.subarray(1)),
      title: decodeText(title),
      peers: peers.map((peer) => (
        { publicKey: toxHex(peer.publicKey), name: decodeText(peer.name), lastActive: peer.lastActive }
      )),
    })),

    friendStates: profile.friends.map(({ request }) => !request ? 3 : request.wasSent ? 2 : 1),
    counters: profile.conferences.map(({ identifier, messageNumber, lossyNumber, ownNumber }) => (
      { type: identifier[0], messageNumber, lossyMessageNumber: lossyNumber, ownPeerNumber: ownNumber }
    )),
    dhtNodes: describeNodes(profile.nodes),
    tcpRelays: describeNodes(profile.relays),
    pathNodes: describeNodes(profile.pathNodes),
  };
}

for (const [name, { password, fromFileBytes, ...reported }] of Object.entries(EXPECTED)) {
  Deno.test(`${name} loads with the values that libtoxcore reports, and is written back byte for byte`, () => {
    const { sectionOrder: _order, bytesAfterEnd, conferences: counters, ...stored } = fromFileBytes;
    const file = fixture(name);
    const plain = isEncrypted(file) ? decryptProfile(file, password, nacl).plain : file;
    const profile = decodeProfile(plain, nacl);

    assert.deepEqual(describe(profile), { ...reported, ...stored, counters });
    assert.deepEqual(encodeProfile(profile), plain.slice(0, plain.length - bytesAfterEnd));
  });
}

Deno.test("a section that we do not know is kept as it is", () => {
  const written = encodeProfile(decodeProfile(fixture("full.tox"), nacl));
  const groups = Uint8Array.of(3, 0, 0, 0, 7, 0, 0xce, 0x01, 9, 8, 7);
  const newer = concatBytes(written.subarray(0, -8), groups, written.subarray(-8));

  assert.deepEqual(encodeProfile(decodeProfile(newer, nacl)), newer);
});

Deno.test("a profile that is cut off anywhere is named as such", () => {
  const whole = encodeProfile(decodeProfile(fixture("full.tox"), nacl));

  for (let length = 0; length < whole.length; length++) {
    assert.throws(() => decodeProfile(whole.subarray(0, length), nacl), { code: "CUT_OFF" });
  }
});

Deno.test("another file and a changed key are named as such", () => {
  const changed = fixture("full.tox");
  changed[60] ^= 1;

  assert.throws(() => decodeProfile(changed, nacl), { code: "DAMAGED", message: /keys do not match/ });
  assert.throws(() => decodeProfile(fixture("expected.json"), nacl), { code: "NOT_A_PROFILE" });
});

Deno.test("a protected profile tells a missing password, a wrong one, a cut and a changed byte apart", () => {
  const file = fixture("full-encrypted.tox");
  const changed = file.with(-1, file.at(-1) ^ 1);

  assert.throws(() => decryptProfile(file, undefined, nacl), { code: "PASSWORD_NEEDED" });
  assert.throws(() => decryptProfile(file, "guess", nacl), { code: "WRONG_PASSWORD" });
  assert.throws(() => decryptProfile(file.subarray(0, 5000), PASSWORD, nacl), { code: "CUT_OFF" });
  assert.throws(() => decryptProfile(file.subarray(0, 70), PASSWORD, nacl), { code: "CUT_OFF" });
  assert.throws(() => decryptProfile(changed, PASSWORD, nacl), { code: "DAMAGED" });
});

Deno.test("each save of a protected profile has a new nonce", () => {
  const { plain, passwordKey } = decryptProfile(fixture("full-encrypted.tox"), PASSWORD, nacl);
  const nonce = () => encryptProfile(plain, passwordKey, environment).subarray(40, 64);

  assert.notDeepEqual(nonce(), nonce());
});
