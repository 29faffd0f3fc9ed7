import assert from "node:assert/strict";
import { concatBytes, decodeText } from "../../../src/base/bytes.ts";
import { closestTo } from "../../../src/tox/dht/distance.ts";
import { guessAddresses } from "../../../src/tox/dht/port_guessing.ts";
import { unpackNodes } from "../../../src/tox/packed_node.ts";
import { ToxProbe } from "../../support/tox_probe.ts";
import { ToxWorld } from "../../support/tox_world.ts";

const knows = (member, other) => member.node.dht.table.get(other.info.publicKey) !== undefined;

Deno.test("every node comes to know its closest neighbours", () => {
  const world = new ToxWorld({ size: 60, settleMs: 30_000 });

  for (const member of world.members) {
    const others = world.members.filter((other) => other !== member).map(({ info }) => info);
    for (const near of closestTo(member.info.publicKey, others, 2)) assert.ok(knows(member, { info: near }));
  }
});

Deno.test("nodes that have gone leave every table, and a node that was cut off comes back", () => {
  const world = new ToxWorld({ size: 12 });
  const [first, second, cutOff] = world.members;

  world.network.filter = ({ from, to }) => from.ip !== cutOff.host.ip && to.ip !== cutOff.host.ip;
  world.clock.advance(140_000);
  assert.ok(!world.members.some((member) => knows(member, cutOff)));
  assert.equal(cutOff.node.isConnected, false);

  // Its bootstrap nodes go too, so it has only its memory.
  first.host.crash();
  second.host.crash();
  world.network.filter = () => true;
  world.clock.runUntil(() => cutOff.node.isConnected, 40_000);
});

Deno.test("a stranger is listed only once it answers the ping, with the right id, from the right address", () => {
  const world = new ToxWorld({ size: 2 });
  const [member] = world.members;
  const probe = new ToxProbe(world);
  const elsewhere = new ToxProbe(world);

  const [ping] = probe.exchange(member.info, [probe.dhtPacket(0, member.info, new Uint8Array(9))], 0);
  const id = probe.openDhtPacket(member.info, ping).subarray(1);
  const pong = (number) => probe.dhtPacket(1, member.info, concatBytes(Uint8Array.of(1), number));

  probe.exchange(member.info, [pong(new Uint8Array(8))]);
  elsewhere.exchange(member.info, [pong(id)]);
  assert.equal(knows(member, probe), false);
  assert.equal(member.node.drops.get("tox_unexpected_response"), 2);

  probe.exchange(member.info, [pong(id)]);
  assert.equal(knows(member, probe), true);
});

Deno.test("private addresses are given only to private askers", () => {
  const world = new ToxWorld({ size: 3 });
  const [member] = world.members;
  const inside = world.add({ host: world.network.host({ ip: "192.168.1.5" }), isServer: true });
  world.clock.advance(1000);

  const listedFor = (hostOptions) => {
    const probe = new ToxProbe(world, hostOptions);
    const request = probe.dhtPacket(2, member.info, concatBytes(inside.info.publicKey, new Uint8Array(8)));
    const [response] = probe.exchange(member.info, [request], 4);

    return unpackNodes(probe.openDhtPacket(member.info, response).subarray(1, -8)).map(({ address }) => address.ip);
  };

  assert.ok(listedFor({ ip: "192.168.1.6" }).includes("192.168.1.5"));
  assert.deepEqual(listedFor({}).sort(), world.members.slice(1).map(({ host }) => host.ip));
});

Deno.test("replies are limited by source, and another source is still answered", () => {
  const world = new ToxWorld({ size: 2 });
  const { info, node } = world.members[0];
  const [flooder, other] = [new ToxProbe(world), new ToxProbe(world)];
  const pings = (probe, count) => Array(count).fill(probe.dhtPacket(0, info, new Uint8Array(9)));

  assert.equal(flooder.exchange(info, pings(flooder, 1000), 1).length, 200);
  assert.equal(node.drops.get("tox_rate_limit"), 800);
  assert.equal(other.exchange(info, pings(other, 1), 1).length, 1);
});

Deno.test("bootstrap info is given for a padded request, by a node that has some", () => {
  const world = new ToxWorld({ size: 2 });
  const { info } = world.add({ isServer: true, info: { version: 0x01020304, greeting: "hello" } });
  const probe = new ToxProbe(world);
  const request = (length) => new Uint8Array(length).fill(0xf0, 0, 1);

  assert.deepEqual(probe.exchange(info, [request(78)]).map((reply) => decodeText(reply.subarray(1))), [
    "\x01\x02\x03\x04hello\0",
  ]);
  assert.deepEqual(probe.exchange(info, [request(77), request(79)]), []);
  assert.deepEqual(probe.exchange(world.members[0].info, [request(78)]), []);
});

Deno.test("two nodes on a LAN become friends with no bootstrap node, but only if they ask for discovery", () => {
  for (const lanDiscovery of [true, false]) {
    const world = new ToxWorld({ size: 0 });
    const nat = world.network.nat({ kind: "port-restricted" });
    const sides = world.befriend(...[0, 1].map(() => world.add({ host: world.network.host({ nat }), lanDiscovery })));

    world.clock.advance(5000);
    assert.equal(sides.areOnline(), lanDiscovery);
  }
});

Deno.test("port guessing tries one port for a cone NAT, and spreads out for a symmetric one", () => {
  const at = (...ports) => ports.map((port) => ({ ip: "198.18.0.1", port }));
  const portsOf = (round) =>
    guessAddresses([...at(2000, 2010, 65530), { ip: "198.18.0.2", port: 9 }], round).map(({ port }) => port);

  assert.deepEqual(guessAddresses(at(2000, 2000), 0), at(2000));
  for (const port of [1999, 2000, 2001, 2011, 65535]) assert.ok(portsOf(0).includes(port), `${port}`);
  assert.ok(portsOf(0).every((port) => port > 1900 && port <= 65535));
  assert.ok(portsOf(1).includes(1995) && !portsOf(1).includes(2000));
  assert.ok(portsOf(5).includes(1024) && !portsOf(4).includes(1024));
});

Deno.test("a host with IPv6 alone joins at once through the one seed of many that has IPv6", () => {
  const world = new ToxWorld({ size: 0 });
  const seed = world.add({ nodes: [] });
  const host = world.network.host({ ip: "2001:2::9" });
  world.network.move(seed.host, { ip: "2001:2::1" });
  seed.node.attach(seed.host.bind({ ip: "::", port: 6 }));

  const { node } = world.add({ host, nodes: [] });
  node.attach(host.bind({ ip: "::", port: 6 }));
  node.addNode({ ...seed.info, address: { ip: "2001:2::1", port: 6 } });
  for (let port = 1; port < 200; port++) {
    node.addNode({ address: { ip: "198.18.9.9", port }, publicKey: new Uint8Array(32).fill(port) });
  }

  world.clock.runUntil(() => node.isConnected, 400);
});
