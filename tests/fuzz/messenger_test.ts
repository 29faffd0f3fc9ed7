import assert from "node:assert/strict";
import * as fc from "fast-check";
import { safeFileName } from "../../runtime/messenger/downloads.ts";
import { concatBytes, decodeText, encodeText } from "../../src/base/bytes.ts";
import { Drops } from "../../src/base/drops.ts";
import { generateKeyPair } from "../../src/crypto/nacl.ts";
import { encodeIntroduction, encodePeerList } from "../../src/tox/messenger/conference/packets.ts";
import { Messenger } from "../../src/tox/messenger/messenger.ts";
import { splitText } from "../../src/tox/messenger/text.ts";
import { parseToxId } from "../../src/tox/messenger/tox_id.ts";
import { encodeOffer } from "../../src/tox/messenger/transfer.ts";
import { HandshakeHalf, openOffer } from "../../src/tox/relay/handshake.ts";
import { RelaySession } from "../../src/tox/relay/session.ts";
import { decodeProfile, encodeProfile } from "../../src/tox/save/format.ts";
import { ToxProfileError } from "../../src/tox/save/reader.ts";
import { SimulatedNetwork } from "../../transports/simulated/network.ts";
import { damaged, fuzz } from "../support/fuzz.ts";
import { pattern, readAll, streamOf } from "../support/messengers.ts";
import { relayWorld } from "../support/relay_world.ts";
import { EXPECTED, fixture } from "../support/tox_profiles.ts";
import { nativeNacl } from "../support/tox_world.ts";

const FULL = fixture("full.tox");
const PROFILE = decodeProfile(FULL, nativeNacl);

// Without its friends, most of the file is structure, and damage lands there.
const FRIENDLESS = encodeProfile({ ...PROFILE, friends: [], nodes: PROFILE.nodes.slice(0, 2), pathNodes: [] });

fuzz("a damaged profile is refused by name, or survives being written", damaged([FULL, FRIENDLESS]), (bytes) => {
  let profile;

  try {
    profile = decodeProfile(bytes, nativeNacl);
  } catch (error) {
    return assert.ok(error instanceof ToxProfileError, error);
  }

  assert.deepEqual(decodeProfile(encodeProfile(profile), nativeNacl), profile);
}, 1000);

fuzz("a damaged Tox ID gives a key or a SyntaxError", damaged([encodeText(EXPECTED["full.tox"].toxId)]), (bytes) => {
  try {
    assert.equal(parseToxId(decodeText(bytes)).publicKey.length, 32);
  } catch (error) {
    assert.ok(error instanceof SyntaxError, error);
  }
});

const anyText = fc.string({ unit: fc.oneof(fc.string({ unit: "binary" }), fc.constantFrom(..."./\\ -\u0301🇳")) });

fuzz(
  "text that is split fits, and joins up again",
  fc.tuple(anyText, fc.integer({ min: 4, max: 40 })),
  ([text, limit]) => {
    const parts = splitText(`x${text}`, limit);

    assert.ok(parts.every((part) => part.length > 0 && part.length <= limit));
    assert.equal(parts.map(decodeText).join(""), `x${text}`);
  },
);

fuzz("any offered name becomes a plain file name", fc.array(anyText), (parts) => {
  const name = safeFileName(parts.join(""));

  assert.match(name, /^[^./\\\p{Cc}-][^/\\\p{Cc}]*$/u);
  assert.ok(encodeText(name).length <= 240);
}, 500);

/** Friend connections that are always online, so that a test can play every peer. */
function obligingConnections() {
  const holds = new Set();

  function connect(publicKey, listener) {
    const hold = { publicKey, listener };
    holds.add(hold);

    function send(packet, rest = []) {
      assert.ok(packet.length + rest.length <= 1373);
      return 0;
    }

    return {
      ...{ publicKey, dhtKey: publicKey, isOnline: true, room: 8, sendLossless: send, sendLossy: send },
      ...{ isAcknowledged: () => true, suggestDhtKey() {}, request() {}, release: () => holds.delete(hold) },
    };
  }

  function each(key, action) {
    for (const hold of [...holds]) if (holds.has(hold) && hold.publicKey.join() === key.join()) action(hold.listener);
  }

  return { connect, each, holds };
}

const [{ identifier, peers }] = PROFILE.conferences;
const newcomer = { number: 7, publicKey: pattern(32), dhtKey: pattern(32), name: encodeText("new") };
const author = [peers[0].number >> 8, peers[0].number & 255];
const message = (number, ...rest) => [0x63, 0, 0, ...author, 0, 0, 0, number, ...rest];

const PACKETS = [
  ...[[0x18], [0x19], [0x30, 65], [0x31, 65], [0x32, 1], [0x33, 1], [0x40, 65], [0x41, 65], [160, 1], [200, 1]],
  ...[0, 2000, undefined].map((size) => encodeOffer({ number: 0, kind: 0, size, id: pattern(32), name: pattern(9) })),
  ...[0, 1].flatMap((side) => [0, 1, 2].map((control) => [0x51, side, 0, control])),
  ...[[0x51, 1, 0, 3, 0, 0, 0, 0, 0, 0, 1, 0], [0x52, 0], [0x52, 0, ...pattern(1371)]],
  ...[[0x60, 0, 0, 1, ...identifier], [0x60, 0, 0, 1, 0, ...pattern(32)], [0x60, 1, 0, 1, 0, 0, ...identifier]],
  ...[[0x60, 2, 0, 1, 0, 0, ...identifier, 0, 9], [0x61, 0, 1, ...identifier], [0x64, ...identifier]],
  ...[[0x62, 0, 0, 1], [0x62, 0, 0, 8], [0x62, 0, 0, 10, 65], [0x62, 0, 0, ...encodePeerList([newcomer, ...peers])[0]]],
  ...[message(1, 0), message(2, 0x10, ...encodeIntroduction(newcomer)), message(3, 0x30, 65), message(4, 0x31, 65)],
  ...[message(5, 0x40, 65), message(6, 0x12, ...author), message(7, 0x11, ...author), [
    0xc7,
    0,
    0,
    ...author,
    0,
    1,
    192,
  ]],
].map((bytes) => Uint8Array.from(bytes));

const anyPacket = fc.oneof(fc.constantFrom(...PACKETS), damaged(PACKETS).map((bytes) => bytes.slice(0, 1373)));
const anyStep = fc.oneof(
  { arbitrary: anyPacket, weight: 12 },
  fc.constantFrom("onOffline", "onOnline", "onAcknowledged"),
);
const anySteps = fc.array(fc.tuple(fc.nat(1), anyStep), { maxLength: 60, size: "max" });

fuzz(
  "a friend's nonsense throws nothing, and leaves a profile that loads and nothing running",
  anySteps,
  async (steps) => {
    const network = new SimulatedNetwork({ nacl: nativeNacl });
    const friends = obligingConnections();
    const errors = [];

    const tox = new Messenger({
      environment: network.host(),
      profile: PROFILE,
      node: { friends, dhtKey: pattern(32) },
      drops: new Drops(),
      onChange() {},
      onError: (error) => errors.push(error),
    });

    tox.on("file", ({ file }) => void readAll(file.accept()).catch(() => {}));
    tox.on("conferenceInvite", ({ join }) => void join());
    tox.on("online", ({ friend }) => friend.sendFile({ name: "f", size: 5000, source: streamOf(pattern(5000)) }));

    const opening = [0, 1].flatMap((peer) => [[peer, PACKETS[0]], [peer, "onOnline"]]);

    for (const [peer, step] of [...opening, ...steps]) {
      friends.each(peers[peer].publicKey, (listener) => {
        if (typeof step === "string") listener[step]?.();
        else if (step.length > 0) listener.onPacket(step.slice());
      });

      network.clock.advance(2000);
      await Promise.resolve();
    }

    tox.stop();
    network.clock.advance(0);

    assert.deepEqual([errors, friends.holds.size, network.clock.pending], [[], 0, 0]);
    assert.equal(decodeProfile(encodeProfile(tox.toProfile()), nativeNacl).friends.length, PROFILE.friends.length);
  },
  300,
);

const anyFrames = fc.array(
  fc.tuple(
    fc.oneof(fc.nat(17), fc.nat(255)),
    fc.constantFrom(0, 1, 8, 32, 33, 40, 1100, 2031).chain((size) =>
      fc.uint8Array({ minLength: size, maxLength: size })
    ),
  ),
  { maxLength: 12 },
);

const ignore = { onFrame() {}, onFault() {} };

fuzz(
  "a relay serves others after a client's nonsense, encrypted or not",
  fc.tuple(anyFrames, fc.uint8Array({ maxLength: 300, size: "max" })),
  ([frames, junk]) => {
    const { network, clock, relay, connect } = relayWorld();
    const host = network.host();
    const keys = generateKeyPair(host.nacl, host.random);
    const lastingKey = host.nacl.sharedKey(relay.publicKey, keys.secretKey);
    const offer = new HandshakeHalf(host, lastingKey);
    const socket = host.connect(relay.address);

    socket.write(concatBytes(keys.publicKey, offer.sealed));
    socket.onData = (answer) => {
      const session = new RelaySession(host, socket, offer.complete(openOffer(host, answer, lastingKey)), ignore);

      for (const [type, payload] of frames) session.send(type, payload);
      session.close();
      socket.write(junk);
      socket.onData = () => {};
    };

    host.connect(relay.address).write(junk);
    clock.advance(1000);
    assert.ok(connect().client.isOpen);
  },
  60,
);

fuzz("a relay client outlives a relay's encrypted nonsense", anyFrames, (frames) => {
  const { host, serverKeys, relay, connect } = relayWorld();
  const address = { ip: host.ip, port: 444 };

  host.listen(address, (socket) => {
    socket.onData = (handshake) => {
      const lastingKey = host.nacl.sharedKey(handshake.subarray(0, 32), serverKeys.secretKey);
      const offer = new HandshakeHalf(host, lastingKey);
      const keys = offer.complete(openOffer(host, handshake.subarray(32), lastingKey));
      const session = new RelaySession(host, socket, keys, ignore);

      socket.write(offer.sealed);
      for (const [type, payload] of frames) session.send(type, payload);
      socket.onData = () => {};
    };
  });

  assert.ok(connect({ relay: { ...relay, address } }).client.isOpen);
}, 60);

const PROXY_ANSWERS = [
  Uint8Array.of(5, 0, 5, 0, 0, 3, 1, 97, 0, 0, ...pattern(96)),
  encodeText("HTTP/1.1 200 OK\r\n\r\n"),
];

fuzz(
  "a proxy's nonsense ends in one error",
  fc.tuple(fc.constantFrom("socks5", "http"), damaged(PROXY_ANSWERS)),
  ([type, answer]) => {
    const { host, clock, connect } = relayWorld();
    const address = { ip: host.ip, port: 1080 };

    host.listen(address, (socket) => socket.write(answer));
    const { log } = connect({ proxy: { type, address } });
    clock.advance(10_000);

    assert.deepEqual(log.map(([name]) => name), ["onClose"]);
  },
  100,
);
