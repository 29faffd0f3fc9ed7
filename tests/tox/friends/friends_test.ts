import assert from "node:assert/strict";
import { decodeText, encodeText } from "../../../src/base/bytes.ts";
import { ToxWorld } from "../../support/tox_world.ts";

const NATS = {
  "none": undefined,
  "full-cone": { kind: "full-cone" },
  "restricted": { kind: "restricted" },
  "port-restricted": { kind: "port-restricted" },
  "counting": { kind: "symmetric", sequentialPorts: true },
  "random": { kind: "symmetric" },
  "udp-blocked": { kind: "udp-blocked" },
};

/** No guess finds a random port. Between two counting NATs it is a matter of luck. */
const RELAYED = ["port-restricted random", "counting random", "random random"];

function exchangePackets(world, sides) {
  for (const side of sides) side.packets.length = 0;
  for (const { connection } of sides) connection.sendLossless(Uint8Array.of(160));
  world.clock.runUntil(() => sides.every(({ packets }) => packets.length === 1), 30_000);
}

Deno.test("friends connect through every pair of NATs, directly wherever a hole can be punched", () => {
  const names = Object.keys(NATS);

  for (const pair of names.flatMap((left, index) => names.slice(index).map((right) => [left, right]))) {
    const world = new ToxWorld({ size: 8, settleMs: 1000 });
    const ends = pair.map((name, index) => world.add({ nat: NATS[name], relays: [world.bootstrapNodes[index]] }));
    const sides = world.befriend(...ends);

    world.clock.runUntil(sides.areOnline, 10_000);
    world.clock.advance(5000);
    exchangePackets(world, sides);

    const isRelayed = RELAYED.includes(pair.join(" ")) || pair.includes("udp-blocked");
    if (pair.join(" ") !== "counting counting") assert.equal(sides.areDirect(), !isRelayed, pair.join(" and "));
  }
});

Deno.test("friends behind NATs connect with no relay, in a lossy network with nodes behind NAT", () => {
  for (let seed = 1; seed <= 4; seed++) {
    const world = new ToxWorld({ size: 24, natShare: 0.3, loss: 0.02, seed, settleMs: 2000 });
    const sides = world.befriend(...[0, 1].map(() => world.add({ nat: NATS["port-restricted"] })));

    world.clock.runUntil(sides.areOnline, 15_000);
    exchangePackets(world, sides);
  }
});

Deno.test("a session outlives a change of address, and the loss of UDP", () => {
  const world = new ToxWorld();
  const [mover, other] = [0, 1].map(() => world.add({ relays: world.bootstrapNodes }));
  const sides = world.befriend(mover, other);
  world.clock.runUntil(sides.areDirect, 10_000);
  for (const { listener } of sides) listener.onOffline = assert.fail;

  world.network.move(mover.host);
  exchangePackets(world, sides);
  assert.equal(sides[1].connection.directAddress.ip, mover.host.ip);

  world.clock.advance(60_000);
  world.network.filter = ({ protocol, sender }) => protocol === "tcp" || sender !== mover.host;
  exchangePackets(world, sides);
  assert.equal(sides[0].connection.directAddress, undefined);
});

Deno.test("a friend that crashes and starts again elsewhere is back within seconds", () => {
  const world = new ToxWorld();
  const [stayer, crasher] = [world.add(), world.add()];
  const [side] = world.befriend(stayer, crasher);
  const events = [];
  Object.assign(side.listener, { onOnline: () => events.push("on"), onOffline: () => events.push("off") });

  world.clock.advance(5000);
  crasher.host.crash();
  world.add({ keys: crasher.keys, nat: NATS.random }).node.friends.connect(stayer.keys.publicKey, {});

  world.clock.advance(5000);
  assert.deepEqual(events, ["on", "off", "on"]);
});

Deno.test("a silent friend goes offline, and is found again when the way opens", () => {
  const world = new ToxWorld({ size: 12 });
  const [left, right] = [world.add(), world.add()];
  const sides = world.befriend(left, right);
  world.clock.runUntil(sides.areOnline, 10_000);

  world.network.filter = ({ sender, to }) => sender !== right.host && to.ip !== right.host.ip;
  assert.ok(world.clock.runUntil(() => !sides[0].connection.isOnline, 41_000) > 30_000);

  world.clock.advance(600_000);
  world.network.filter = () => true;
  world.clock.runUntil(sides.areOnline, 60_000);
});

Deno.test("a request arrives once, only with the right nospam, and connects nobody by itself", () => {
  const world = new ToxWorld();
  const [asked, asker, spammer] = [world.add(), world.add(), world.add()];
  const requests = [];

  asked.node.friends.nospam = Uint8Array.of(1, 2, 3, 4);
  asked.node.friends.onRequest = (key, text) => requests.push([key, decodeText(text)]);

  const connection = asker.node.friends.connect(asked.keys.publicKey, {});
  connection.request(Uint8Array.of(1, 2, 3, 4), encodeText("x".repeat(921)));
  spammer.node.friends.connect(asked.keys.publicKey, {}).request(Uint8Array.of(1, 2, 3, 5), encodeText("buy"));

  world.clock.advance(30_000);
  assert.deepEqual(requests, [[asker.keys.publicKey, "x".repeat(921)]]);
  assert.equal(connection.dhtKey, undefined);

  asked.node.friends.connect(asker.keys.publicKey, {});
  world.clock.runUntil(() => connection.isOnline, 2000);
});

Deno.test("a stranger who knows both keys and the address gets no session", () => {
  const world = new ToxWorld();
  const [target, stranger] = [world.add(), world.add()];
  const connection = stranger.node.friends.connect(target.keys.publicKey, { onOnline: assert.fail });

  const kinds = new Set();
  world.network.filter = ({ sender, bytes }) => (sender === target.host && kinds.add(bytes[0]), true);
  connection.suggestDhtKey(target.node.dhtKey);
  world.clock.advance(30_000);

  assert.ok(kinds.has(0x19) && !kinds.has(0x1a) && !kinds.has(0x1b));
});

Deno.test("holds share one session, which ends with the last; a closed node leaves nothing running", () => {
  const world = new ToxWorld();
  const ends = [0, 1].map(() => world.add({ relays: world.bootstrapNodes, lanDiscovery: true }));
  const sides = world.befriend(...ends);
  world.clock.runUntil(sides.areOnline, 10_000);

  const second = ends[0].node.friends.connect(ends[1].keys.publicKey, {});
  sides[0].connection.release();
  world.clock.advance(1000);
  assert.ok(second.isOnline && sides[1].connection.isOnline && !sides[0].connection.isOnline);

  second.release();
  world.clock.advance(100);
  assert.equal(sides[1].connection.isOnline, false);

  for (const { node } of ends) node.close();
  world.clock.advance(0);
  assert.deepEqual(ends.map(({ host }) => host.resources), [0, 0]);
});

Deno.test("a listener that throws is reported, and the next packet still arrives", () => {
  const world = new ToxWorld({ size: 8 });
  const [sender, receiver] = [world.add(), world.add()];
  const sides = world.befriend(sender, receiver);
  world.clock.runUntil(sides.areDirect, 10_000);

  const faults = [];
  receiver.node.onFault = (error) => faults.push(error.message);
  sides[1].listener.onPacket = ([id]) => assert.fail(`packet ${id}`);

  for (const id of [160, 161]) sides[0].connection.sendLossless(Uint8Array.of(id));
  world.clock.advance(1000);
  assert.deepEqual(faults, ["packet 160", "packet 161"]);
});
