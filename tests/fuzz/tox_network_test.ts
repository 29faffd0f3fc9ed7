import assert from "node:assert/strict";
import * as fc from "fast-check";
import { concatBytes } from "../../src/base/bytes.ts";
import { Kind } from "../../src/tox/context.ts";
import { decodeDhtKeyPacket, encodeDhtKeyPacket } from "../../src/tox/friends/dht_key_packet.ts";
import { PLAIN_AT } from "../../src/tox/net_crypto/data_cipher.ts";
import { decodeRequest, encodeRequest } from "../../src/tox/net_crypto/packet_request.ts";
import { packNodes, unpackNodes } from "../../src/tox/packed_node.ts";
import { damaged, fuzz } from "../support/fuzz.ts";
import { ToxProbe } from "../support/tox_probe.ts";
import { quickNacl, ToxWorld } from "../support/tox_world.ts";

const KEY = new Uint8Array(32).fill(3);
const NODES = [
  { address: { ip: "198.18.0.1", port: 1 }, publicKey: KEY, tcp: false },
  { address: { ip: "2001:db8::1", port: 65535 }, publicKey: KEY, tcp: true },
];

/** Two friends behind NAT and a relay, so that every kind of packet occurs. */
function busyWorld(options = {}) {
  const world = new ToxWorld({ size: 6, settleMs: 500 });
  const nat = { kind: "port-restricted" };
  const ends = [options, {}].map((own) => world.add({ nat, relays: world.bootstrapNodes, lanDiscovery: true, ...own }));

  return { world, ends, sides: world.befriend(...ends) };
}

function recordSamples() {
  const { world } = busyWorld();
  const samples = new Map();

  world.network.filter = ({ protocol, bytes }) => (protocol === "udp" && samples.set(bytes[0], bytes.slice()), true);
  world.clock.advance(5000);
  return [...samples.values()];
}

fuzz("packed nodes are read back as written, or refused", damaged([packNodes(NODES)], 200), (bytes) => {
  const nodes = unpackNodes(bytes);
  if (nodes) assert.deepEqual(unpackNodes(packNodes(nodes)), nodes);
});

fuzz(
  "DHT key packets are read back as written, or refused",
  damaged([encodeDhtKeyPacket({ number: 5n, dhtKey: KEY, hints: NODES })], 300),
  (bytes) => {
    const packet = decodeDhtKeyPacket(bytes);
    if (packet) assert.deepEqual(decodeDhtKeyPacket(encodeDhtKeyPacket(packet)), packet);
  },
);

fuzz(
  "a packet request names just the missing packets",
  fc.tuple(fc.nat(), fc.uniqueArray(fc.nat(3000)), fc.nat(40)),
  ([expected, offsets, limit]) => {
    const missing = offsets.map((offset) => expected + offset).sort((left, right) => left - right);
    const list = encodeRequest(expected, missing, limit);
    const named = [];

    decodeRequest(list, { expected, end: Infinity }, (number, hasArrived) => {
      assert.equal(hasArrived, !missing.includes(number));
      if (!hasArrived) named.push(number);
    });

    assert.ok(list.length <= limit);
    if (limit >= missing.length + 12) assert.deepEqual(named, missing);
  },
);

fuzz(
  "a damaged datagram is refused unchanged or taken, and the session lives",
  fc.array(damaged(recordSamples()), { minLength: 100 }),
  (packets) => {
    // The same seed gives the same keys as in the recording, so damage outside a box gets past the first check.
    const { world, ends, sides } = busyWorld();
    world.clock.runUntil(sides.areDirect, 10_000);

    for (const packet of packets) {
      for (const { node } of [...ends, ...world.members]) {
        const copy = packet.slice();
        if (!node.receive(sides[0].connection.directAddress, copy)) assert.deepEqual(copy, packet);
      }
    }

    sides[0].connection.sendLossless(Uint8Array.of(160));
    world.clock.runUntil(() => sides[1].packets.length > 0, 30_000);
  },
  5,
);

const sealedKinds = fc.constantFrom(...Object.values(Kind));
const lengths = fc.oneof(fc.constantFrom(0, 9, 40, 48, 72, 104), fc.nat(1300));
const nonsense = fc.tuple(lengths, fc.uint8Array({ maxLength: 24 }), fc.nat(255)).map(([length, head, filler]) =>
  concatBytes(head, new Uint8Array(length).fill(filler)).subarray(0, length)
);

fuzz(
  "well-encrypted nonsense from a stranger does not stop a node",
  fc.array(fc.tuple(sealedKinds, nonsense), { minLength: 40 }),
  (messages) => {
    const world = new ToxWorld({ size: 3, settleMs: 500 });
    const { info } = world.add();
    const probe = new ToxProbe(world);

    probe.exchange(
      info,
      messages.flatMap(([kind, message]) => [
        probe.dhtPacket(kind, info, message),
        concatBytes(Uint8Array.of(Kind.dhtRequest), info.publicKey, probe.dhtPacket(0, info, message).subarray(1)),
        ...[0, 59, 118, 177].map((back) => concatBytes(probe.onionPacket(kind, info, message), new Uint8Array(back))),
      ]),
    );

    assert.equal(probe.exchange(info, [probe.dhtPacket(0, info, new Uint8Array(9))], 1).length, 1);
  },
  15,
);

const mutations = fc.array(fc.option(fc.tuple(fc.nat(), fc.nat(255)), { freq: 2 }), { minLength: 50, maxLength: 200 });

fuzz(
  "a friend who damages the inside of any box harms no other friendship",
  fc.tuple(mutations, fc.nat(400)),
  ([changes, spared]) => {
    let count = 0;

    const sealInPlace = (bytes, start, end, nonce, key) => {
      const change = count++ > spared ? changes[count % changes.length] : null;
      if (change) bytes[start + 16 + change[0] % Math.max(1, end - start - 16)] = change[1];
      quickNacl.sealInPlace(bytes, start, end, nonce, key);
    };

    const world = new ToxWorld({ size: 6, settleMs: 500 });
    const host = Object.assign(world.network.host(), { nacl: { ...quickNacl, sealInPlace } });
    const victim = world.add({ relays: world.bootstrapNodes });
    const hostile = world.befriend(world.add({ host, relays: world.bootstrapNodes }), victim);
    const honest = world.befriend(world.add(), victim);

    for (let round = 0; round < 20; round++) {
      for (const { connection } of hostile) {
        for (const id of [17, 18, 160]) {
          connection.sendLossless(Uint8Array.of(id, round));
        }
      }
      world.clock.advance(300);
    }

    world.clock.runUntil(honest.areOnline, 60_000);
  },
  10,
);

const plainTexts = fc.tuple(
  fc.nat(3),
  fc.oneof(fc.nat(5), fc.nat()),
  fc.constantFrom(0, 1, 1, 2, 3, 16, 17, 18, 160, 200, 255),
  nonsense,
);

fuzz(
  "any data packet from a friend leaves only valid ids delivered",
  fc.array(plainTexts, { minLength: 20 }),
  (packets) => {
    let forged;

    const sealInPlace = (bytes, start, end, nonce, key) => {
      if (forged && bytes[start - 3] === Kind.data) {
        const [expected, number, id] = forged;
        const view = new DataView(bytes.buffer, bytes.byteOffset + start - 3 + PLAIN_AT);

        view.setUint32(0, expected);
        view.setUint32(4, number);
        bytes[bytes.indexOf(200, start - 3 + PLAIN_AT + 8)] = id;
      }

      quickNacl.sealInPlace(bytes, start, end, nonce, key);
    };

    const world = new ToxWorld({ size: 4, settleMs: 500 });
    const host = Object.assign(world.network.host(), { nacl: { ...quickNacl, sealInPlace } });
    const sides = world.befriend(world.add({ host }), world.add());
    world.clock.runUntil(sides.areOnline, 10_000);

    for (const packet of packets) {
      sides[1].connection.sendLossless(Uint8Array.of(160));
      forged = packet;
      sides[0].connection.sendLossy(Uint8Array.of(200), packet[3]);
      forged = undefined;
      world.clock.advance(50);
    }

    assert.ok(sides[1].packets.every(([id]) => id > 18 && id < 255));
  },
  15,
);
