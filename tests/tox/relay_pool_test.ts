import assert from "node:assert/strict";
import { formatAddress } from "../../src/base/address.ts";
import { MAX_RELAY_ADDRESSES, RelayAddresses } from "../../src/tox/relay/addresses.ts";
import { RelayServer } from "../../src/tox/relay/server.ts";
import { TOX_PORT, ToxWorld } from "../support/tox_world.ts";

/** One relay, and a client without UDP whose dialled addresses are recorded. */
function setUp({ clientIp = undefined, size = 1 } = {}) {
  const world = new ToxWorld({ size, settleMs: 1000 });
  const [relay] = world.members;

  // A host that is made with an address of its own would share its randomness, and so its keys, with the next.
  const host = world.network.host();
  if (clientIp) world.network.move(host, { ip: clientIp });

  const client = world.add({ host, udp: false });
  const at = (ip, port = TOX_PORT) => ({ address: { ip, port }, publicKey: relay.info.publicKey });

  const dialled = [];
  const connect = client.host.connect.bind(client.host);
  client.host.connect = (to) => (dialled.push(formatAddress(to)), connect(to));

  /** A simulated host has one address, so the relay's second one is another host's. */
  function alsoAt(ip) {
    const host = world.network.host({ ip });
    const server = new RelayServer({ environment: host, keys: relay.dhtKeys, drops: relay.node.drops });

    host.listen({ ip: "::", port: TOX_PORT }, (socket) => server.accept(socket));
    return at(host.ip);
  }

  return { world, relay, client, node: client.node, at, alsoAt, dialled };
}

Deno.test("a relay's other ports are tried when one refuses and one is silent", () => {
  const { world, relay, node, at } = setUp();
  world.network.filter = ({ to }) => to.port !== 3389;

  for (const port of [443, 3389, TOX_PORT]) node.addRelay(at(relay.host.ip, port));
  world.clock.runUntil(() => node.isConnected, 5000);
  assert.deepEqual(node.knownRelays(), [relay.info]);
});

Deno.test("a relay that is down everywhere is tried ever more slowly, at every port", () => {
  const { world, relay, node, at, dialled } = setUp();

  for (const port of [1, 2, 3]) node.addRelay(at(relay.host.ip, port));
  world.clock.advance(600_000);

  assert.equal(new Set(dialled.slice(-3)).size, 3);
  assert.ok(dialled.length <= 3 * 12, `${dialled.length} connections`);
});

Deno.test("a given address beats a saved one, whichever comes first, and the saved one stands in for it", () => {
  for (const order of ["given first", "saved first", "saved and connected"]) {
    const { world, relay, node, alsoAt } = setUp();
    const saved = alsoAt();

    if (order === "given first") node.addRelay(relay.info);
    node.addRelay(saved, { isSaved: true });
    if (order === "saved and connected") world.clock.runUntil(() => node.isConnected, 1000);
    if (order !== "given first") node.addRelay(relay.info);

    world.clock.advance(1000);
    assert.deepEqual([node.isConnected, node.knownRelays()], [true, [relay.info]], order);

    relay.host.crash();
    world.clock.advance(10_000);
    assert.deepEqual([node.isConnected, node.knownRelays()], [true, [saved]], order);
  }
});

Deno.test("a host dials a relay first in the family that it has", () => {
  for (const [clientIp, index] of [["198.18.9.9", 0], ["2001:2::9", 1]]) {
    const { world, relay, node, alsoAt, dialled } = setUp({ clientIp });
    const addresses = [relay.info, alsoAt("2001:2::1")];

    for (const address of addresses.toReversed()) node.addRelay(address);
    world.clock.runUntil(() => node.isConnected, 1000);
    assert.deepEqual(dialled, [formatAddress(addresses[index].address)]);
  }
});

Deno.test("a friend with IPv6 alone meets one with IPv4 alone, who knows no relay", () => {
  const { world, relay, client, node, at } = setUp({ clientIp: "2001:2::9", size: 8 });

  // The relay has both addresses, and nothing crosses between the families.
  const hostAt = world.network.hostAt.bind(world.network);
  world.network.hostAt = (sender, ip) => {
    if (sender === client.host) return ip === "2001:2::1" ? relay.host : undefined;
    return hostAt(sender, ip);
  };

  for (const ip of ["2001:2::1", relay.host.ip]) node.addRelay(at(ip));
  world.clock.runUntil(world.befriend(client, world.add()).areOnline, 30_000);
});

Deno.test("a relay has only so many addresses", () => {
  const addresses = new RelayAddresses(new Uint8Array(32));
  for (let port = 1; port < 100; port++) addresses.add({ ip: "198.18.0.1", port }, false);

  assert.equal(addresses.inOrder().length, MAX_RELAY_ADDRESSES);
});
