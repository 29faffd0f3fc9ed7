import assert from "node:assert/strict";
import { randomBytes } from "../../../src/base/random.ts";
import { encodeDhtKeyPacket } from "../../../src/tox/friends/dht_key_packet.ts";
import { packNodes } from "../../../src/tox/packed_node.ts";
import { ToxWorld } from "../../support/tox_world.ts";

const SHARE_RELAYS = Uint8Array.of(17);

/** Two friends who are online. `contacted` lists where the victim has since sent a datagram or opened a connection. */
function friendship({ seed } = {}) {
  const world = new ToxWorld({ size: 8, settleMs: 1000 });
  const host = world.network.host();
  const contacted = [];

  const [connect, bind] = [host.connect.bind(host), host.bind.bind(host)];
  host.connect = (to) => (contacted.push({ ...to, isTcp: true }), connect(to));

  host.bind = (local) => {
    const socket = bind(local);
    const send = socket.send.bind(socket);

    socket.send = (to, ...rest) => (contacted.push(to), send(to, ...rest));
    return socket;
  };

  const [victim, hostile] = [world.add({ host }), world.add()];
  const nodeAt = (ip, tcp = false) => ({ address: { ip, port: 9 }, publicKey: randomBytes(host.random, 32), tcp });
  if (seed) victim.node.addNode({ ...nodeAt(seed), address: { ip: seed, port: 10 } });

  const sides = world.befriend(victim, hostile);
  world.clock.runUntil(sides.areOnline);
  contacted.length = 0;

  let number = 2n ** 40n;

  function introduce(dhtKey, hints) {
    const packet = encodeDhtKeyPacket({ number: number++, dhtKey, hints });
    const { onion, self } = hostile.node;

    onion.write(self.keys, victim.keys.publicKey, packet)(victim.node.self.announcement.announceNodes.slice(0, 2));
  }

  const named = () => contacted.filter(({ port }) => port === 9).map(({ ip }) => ip);
  return { world, victim, connection: sides[1].connection, nodeAt, introduce, named, contacted };
}

Deno.test("a friend cannot aim us at our loopback, at broadcast, or by TCP at a LAN that we do not use", () => {
  for (const [seed, allowedRelays] of [[undefined, []], ["192.168.1.1", ["192.168.1.3"]]]) {
    const { world, connection, nodeAt, introduce, named } = friendship({ seed });
    const relays = ["127.0.0.1", "192.168.1.3"].map((ip) => nodeAt(ip, true));

    connection.sendLossless(SHARE_RELAYS, packNodes(relays));
    world.clock.advance(500);
    assert.deepEqual(named(), allowedRelays);

    introduce(nodeAt("").publicKey, ["127.0.0.1", "255.255.255.255", "192.168.1.2"].map((ip) => nodeAt(ip)));
    world.clock.advance(500);
    assert.deepEqual([...new Set(named())], [...allowedRelays, "192.168.1.2"]);
  }
});

Deno.test("a node on our loopback lets a friend name that port, and no other", () => {
  const { world, connection, nodeAt, introduce, named, contacted } = friendship({ seed: "127.0.0.1" });
  const given = { ...nodeAt("", true), address: { ip: "127.0.0.1", port: 10 } };

  connection.sendLossless(SHARE_RELAYS, packNodes([nodeAt("127.0.0.1", true), given]));
  world.clock.advance(500);
  introduce(nodeAt("").publicKey, [nodeAt("127.0.0.1"), nodeAt("127.0.0.2", true)]);
  world.clock.advance(500);

  assert.deepEqual(named(), []);
  assert.ok(contacted.some(({ port, isTcp }) => port === 10 && isTcp));
});

Deno.test("a friend's lists of relays make us open only so many connections", () => {
  const { world, connection, nodeAt, named } = friendship();

  for (let round = 0; round < 200; round++) {
    connection.sendLossless(SHARE_RELAYS, packNodes([nodeAt(`198.19.0.${round}`, true)]));
    world.clock.advance(10);
  }

  const tried = new Set(named()).size;
  assert.ok(tried > 0 && tried <= 36, `${tried} relays were tried in two seconds`);
});

Deno.test("a friend's new DHT keys make us start only so many searches", () => {
  const { world, victim, nodeAt, introduce } = friendship();
  const search = victim.node.dht.search.bind(victim.node.dht);
  let searches = 0;

  victim.node.dht.search = (...values) => (searches++, search(...values));

  for (let round = 0; round < 100; round++) {
    introduce(nodeAt("").publicKey, []);
    world.clock.advance(20);
  }

  assert.ok(searches > 0 && searches <= 36, `${searches} searches began in two seconds`);
});
