import assert from "node:assert/strict";
import * as crypto from "node:crypto";
import { loadCipherSets } from "../../../runtime/platform/ciphers.ts";
import { concatBytes, decodeHex, encodeHex, encodeText } from "../../../src/base/bytes.ts";
import { sha256 } from "../../../src/crypto/hash.ts";
import { MAX_FORGERIES } from "../../../src/e3x/sets/folded.ts";
import { hashnameOf } from "../../../src/wire/hashname.ts";
import { decodeIdentity } from "../../../src/wire/identity.ts";
import { SimulatedNetwork } from "../../../transports/simulated/network.ts";
import { cipherPair, sealed } from "../../support/cipher_pair.ts";

const MESSAGE_BODY_START = 3;
const CHANNEL_PREFIX_START = 18;

const environment = new SimulatedNetwork().host();
const sets = Object.fromEntries((await loadCipherSets(["1a", "1c", "2a"])).map((set) => [set.id, set]));

function fixture(name) {
  return JSON.parse(Deno.readTextFileSync(new URL(`../../fixtures/telehash/${name}.json`, import.meta.url)));
}

for (const name of ["cs1a-js", "cs1a-c-js", "cs1c-c", "cs2a-js"]) {
  Deno.test(`the link recorded in ${name} is read from both of its ends`, () => {
    const { csid, handshakes, channel, ...ends } = fixture(name);

    for (const [own, other] of [["a", "b"], ["b", "a"]]) {
      const { keys, secrets, ephemeralSecret, messageKey = "", encryptKey, decryptKey } = ends[own];
      const keyPair = { publicKey: decodeHex(keys[csid]), secretKey: decodeHex(secrets[csid]) };
      const identity = sets[csid].load(environment, keyPair);
      const exchange = identity.exchangeWith(
        decodeHex(ends[other].keys[csid]),
        decodeHex(ephemeralSecret + messageKey),
      );

      const messages = handshakes.filter(({ from }) => from === other).map(({ packet, inner }) => {
        const message = identity.openMessage(decodeHex(packet).subarray(MESSAGE_BODY_START));
        assert.equal(encodeHex(message.inner), inner);
        assert.ok(exchange.verify(message));
        return message;
      });

      const channelKeys = exchange.channelKeys(messages[0]);
      assert.deepEqual([encodeHex(channelKeys.encrypt), encodeHex(channelKeys.decrypt)], [encryptKey, decryptKey]);

      const cipher = exchange.channelCipher(channelKeys);
      const packets = channel.filter(({ from }) => from === other);
      assert.ok(packets.length > 0);

      for (const { packet, inner } of packets) {
        const bytes = decodeHex(packet);
        assert.ok(cipher.open(bytes, CHANNEL_PREFIX_START, bytes.length));
        assert.equal(encodeHex(bytes.subarray(CHANNEL_PREFIX_START + cipher.prefixBytes, -cipher.suffixBytes)), inner);
      }

      // OAEP is random, so only the other sets can give the recorded token again.
      const token = encodeHex(sha256(exchange.sealMessage(encodeText("x")).subarray(0, 16)).subarray(0, 16));
      if (csid !== "2a") assert.equal(token, ends[own].token);
    }
  });
}

Deno.test("identities of telehash-js and telehash-c load, and keep their hashnames", () => {
  for (const { identity: file } of fixture("identities").cases) {
    const { keys, secrets } = decodeIdentity(file);
    assert.equal(hashnameOf(keys), file.hashname);

    for (const id of Object.keys(keys).filter((id) => id in sets)) {
      const identity = sets[id].load(environment, { publicKey: keys[id], secretKey: secrets[id] });
      const body = identity.exchangeWith(keys[id]).sealMessage(encodeText(id));
      assert.deepEqual(identity.openMessage(body).inner, encodeText(id));
    }
  }
});

for (const set of Object.values(sets)) {
  const pair = cipherPair(set, environment);

  Deno.test(`${set.id}: a message with any byte changed, or from another sender, is not verified`, () => {
    const body = pair.sender.sealMessage(encodeText("hello"));
    assert.ok(pair.receiver.verify(pair.receiverIdentity.openMessage(body)));

    for (let index = 0; index < body.length; index += set.id === "2a" ? 37 : 1) {
      const message = pair.receiverIdentity.openMessage(body.with(index, body[index] ^ 1));
      assert.ok(message === undefined || !pair.receiver.verify(message), `byte ${index}`);
    }

    const expectingItself = pair.receiverIdentity.exchangeWith(pair.receiverKeys.publicKey);
    assert.ok(!expectingItself.verify(pair.receiverIdentity.openMessage(body)));
  });

  Deno.test(`${set.id}: a forged or short channel packet is refused and left as it was`, () => {
    const { sending, receiving } = pair.ciphers();
    const packet = sealed(sending, encodeText("payload"), 7);

    for (let index = 0; index < packet.length; index++) {
      const forged = packet.with(index, packet[index] ^ 0x80);
      assert.ok(!receiving.open(forged, 0, forged.length));
      assert.deepEqual(forged, packet.with(index, packet[index] ^ 0x80));
      assert.ok(!receiving.open(packet, 0, index));
    }

    assert.ok(receiving.open(packet, 0, packet.length));
    assert.equal(receiving.counterOf(packet, 0), 7);
  });

  Deno.test(`${set.id}: no IV repeats in a burst, and the keys wear out before one could`, () => {
    const { sending } = pair.ciphers();
    const ivOf = (counter) => encodeHex(sealed(sending, encodeText("same"), counter).subarray(0, 4));

    assert.equal(new Set(Array.from({ length: 500 }, (_, counter) => ivOf(counter))).size, 500);
    assert.ok(!sending.isWornOut);

    ivOf(2 ** 31);
    assert.ok(sending.isWornOut);
    assert.throws(() => ivOf(2 ** 32), RangeError);
  });

  Deno.test(`${set.id}: a secret that belongs to another key is named as the fault`, () => {
    for (const secretKey of [pair.senderKeys.secretKey, new Uint8Array(20), new Uint8Array(0)]) {
      assert.throws(() => set.load(environment, { ...pair.receiverKeys, secretKey }), /secret does not belong/);
    }
  });

  Deno.test(`${set.id}: a point that is not on the curve gives no keys`, () => {
    const message = pair.receiverIdentity.openMessage(pair.sender.sealMessage(encodeText("hello")));
    assert.ok(pair.receiver.channelKeys(message));

    if (set.id === "2a") {
      const ephemeralKey = message.ephemeralKey.with(64, message.ephemeralKey[64] ^ 1);
      assert.equal(pair.receiver.channelKeys({ ...message, ephemeralKey }), undefined);
      return;
    }

    // About half of all x coordinates have no point.
    const { publicKey } = pair.senderKeys;
    const candidates = Array.from({ length: 32 }, (_, last) => publicKey.with(-1, last));
    const offCurve = candidates.filter((key) => pair.receiverIdentity.exchangeWith(key) === undefined);
    assert.ok(offCurve.length > 4 && offCurve.length < 28);

    for (const key of [...offCurve, new Uint8Array(publicKey.length)]) {
      assert.equal(pair.receiverIdentity.openMessage(concatBytes(key, new Uint8Array(20))), undefined);
    }
  });
}

Deno.test("1a: keys that have met too many forgeries wear out, and accept nothing more", () => {
  const { sending, receiving } = cipherPair(sets["1a"], environment).ciphers();
  const forged = new Uint8Array(8);

  for (let count = 1; count < MAX_FORGERIES; count++) receiving.open(forged, 0, forged.length);
  assert.ok(!receiving.isWornOut);
  receiving.open(forged, 0, forged.length);
  assert.ok(receiving.isWornOut);

  const genuine = sealed(sending, encodeText("late"), 1);
  assert.ok(!receiving.open(genuine, 0, genuine.length));
});

Deno.test("2a: keys in bare PKCS#1 work, and short keys or an exponent of 1 do not", () => {
  const { publicKey, privateKey } = crypto.generateKeyPairSync("rsa", { modulusLength: 2048 });
  const der = (key) => new Uint8Array(key.export({ format: "der", type: "pkcs1" }));
  const identity = sets["2a"].load(environment, { publicKey: der(publicKey), secretKey: der(privateKey) });
  const exchange = identity.exchangeWith(der(publicKey));

  assert.equal(der(publicKey).length, 270);
  assert.ok(exchange.verify(identity.openMessage(exchange.sealMessage(encodeText("hello")))));

  const short = crypto.generateKeyPairSync("rsa", { modulusLength: 1024 }).publicKey;
  assert.equal(identity.exchangeWith(der(short)), undefined);

  const exponentOne = concatBytes(decodeHex("30820108"), der(publicKey).subarray(4, -5), decodeHex("020101"));
  assert.equal(identity.exchangeWith(exponentOne), undefined);
});
