import assert from "node:assert/strict";
import { systemEnvironment } from "../../runtime/platform/environment.ts";
import { decodeHex, encodeHex } from "../../src/base/bytes.ts";
import { portableNacl } from "../../src/crypto/portable.ts";
import { cs3a } from "../../src/e3x/cs3a.ts";
import { Exchange } from "../../src/e3x/exchange.ts";
import { decodeLinkHandshake, encodeAttachment } from "../../src/e3x/handshake.ts";
import { lobPayload } from "../../src/e3x/lob_payload.ts";
import { Frame } from "../../src/e3x/payload.ts";
import { mapKeys } from "../../src/wire/hashname.ts";
import { decodePacket } from "../../src/wire/lob.ts";
import { VirtualClock } from "../../transports/simulated/virtual_clock.ts";
import { telehashVector } from "../support/vectors.ts";

/** Our code in the place of one recorded endpoint, with a random source that gives what a test tells it to. */
function replay(vector, side, nacl) {
  const [self, other] = side === "a" ? [vector.a, vector.b] : [vector.b, vector.a];
  const random = { next: new Uint8Array(24), fill: (bytes) => bytes.set(random.next.subarray(0, bytes.length)) };
  const environment = { clock: new VirtualClock(), random, nacl };

  const key = decodeHex(self.keys["3a"]);
  const identity = cs3a.load(environment, { publicKey: key, secretKey: decodeHex(self.secrets["3a"]) });
  const remoteKey = decodeHex(other.keys["3a"]);
  const cipher = identity.exchangeWith(remoteKey, decodeHex(self.ephemeralSecret));

  const attachment = encodeAttachment(mapKeys(self.keys, decodeHex), "3a");
  const local = { cipherSetId: "3a", key, cipher: identity, attachment, format: lobPayload };
  return {
    self,
    other,
    random,
    identity,
    cipher,
    exchange: new Exchange(environment, local, { key: remoteKey, cipher }),
  };
}

function readHandshake(identity, packet) {
  const message = identity.openMessage(decodeHex(packet).subarray(3));
  return decodeLinkHandshake("3a", message, decodePacket(message.inner));
}

for (const nacl of new Set([portableNacl, (await systemEnvironment()).nacl])) {
  for (const name of ["cs3a-js", "cs3a-c-js"]) {
    const vector = telehashVector(name);

    Deno.test(`3a handshakes match ${name} byte for byte, on ${nacl.name}`, () => {
      for (const { from, packet, inner, json } of vector.handshakes) {
        const sender = replay(vector, from, nacl);
        sender.random.next = decodeHex(packet).subarray(35, 59);
        assert.equal(`00013a${encodeHex(sender.cipher.sealMessage(decodeHex(inner)))}`, packet);
        assert.equal(encodeHex(sender.exchange.token), sender.self.token);

        const recipient = replay(vector, from === "a" ? "b" : "a", nacl);
        const handshake = readHandshake(recipient.identity, packet);
        assert.ok(recipient.cipher.verify(handshake.message));
        assert.deepEqual([handshake.at, handshake.sender.hashname], [json.at, sender.self.hashname]);
      }
    });

    Deno.test(`3a channel keys and packets match ${name} byte for byte, on ${nacl.name}`, () => {
      for (const side of ["a", "b"]) {
        const { self, identity, cipher, exchange, random } = replay(vector, side, nacl);
        const handshake = readHandshake(identity, vector.handshakes.find(({ from }) => from !== side).packet);
        const keys = cipher.channelKeys(handshake.message);
        assert.deepEqual(mapKeys(keys, encodeHex), { encrypt: self.encryptKey, decrypt: self.decryptKey });

        assert.deepEqual(exchange.receive(handshake).reply, { at: handshake.at });
        assert.equal(exchange.session.isOdd, self.order === 1);

        for (const { from, packet, inner, json, body } of vector.channel) {
          const bytes = decodeHex(packet);

          if (from !== side) {
            const frame = new Frame();
            assert.equal(exchange.session.open(bytes, 0, bytes.length, frame), "good");
            assert.deepEqual([{ ...frame.head, c: frame.id }, encodeHex(frame.body)], [json, body]);
            assert.equal(exchange.session.open(decodeHex(packet), 0, bytes.length, frame), "replayed");
            continue;
          }

          // Our nonces end in a counter, so the recorded one is checked on the primitive, and our own layout after it.
          const sealed = Uint8Array.from([...new Uint8Array(40), ...decodeHex(inner)]);
          nacl.sealInPlace(sealed, 24, sealed.length, bytes.slice(18, 42), keys.encrypt);
          assert.equal(encodeHex(sealed.subarray(24)), encodeHex(bytes.subarray(42)));

          random.next = bytes.slice(18, 42);
          const ours = Uint8Array.from([...new Uint8Array(40), ...decodeHex(inner)]);
          cipher.channelCipher(keys).seal(ours, 0, ours.length, 7);
          assert.ok(nacl.openInPlace(ours, 24, ours.length, ours.slice(0, 24), decodeHex(self.encryptKey)));
          assert.equal(encodeHex(ours.subarray(40)), inner);
          assert.equal(encodeHex(exchange.session.remoteToken), packet.slice(4, 36));
        }
      }
    });
  }

  Deno.test(`3a refuses low-order keys and any changed bit, on ${nacl.name}`, () => {
    const vector = telehashVector("cs3a-js");
    const { identity, cipher } = replay(vector, "b", nacl);
    assert.equal(identity.exchangeWith(new Uint8Array(32)), undefined);
    assert.equal(identity.exchangeWith(Uint8Array.of(1, ...new Uint8Array(31))), undefined);

    const body = decodeHex(vector.handshakes[0].packet).subarray(3);
    for (let index = 0; index < body.length; index += 7) {
      const message = identity.openMessage(body.with(index, body[index] ^ 1));
      assert.ok(message === undefined || !cipher.verify(message), `byte ${index}`);
    }
  });
}
