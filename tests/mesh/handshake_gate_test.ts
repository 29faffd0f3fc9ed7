import assert from "node:assert/strict";
import { addressGroupOf } from "../../src/base/address.ts";
import { HandshakeBudget } from "../../src/mesh/handshake_budget.ts";
import { sourceOf } from "../../src/wire/pipe.ts";
import { deliver, flood, forged, junk, keyPairOf, nthAddress, sealerTo } from "../support/handshakes.ts";
import { World } from "../support/world.ts";

const HERE = "198.18.0.1";

/** A server that admits whoever shows a `uri` message. Each message that it opens takes `work.costMs`. */
function busyServer() {
  const world = new World();
  const server = world.peer();
  const work = { opened: 0, costMs: 0, busyMs: 0 };
  const { cipher } = server.mesh.identities.get("3a");
  const openMessage = cipher.openMessage.bind(cipher);

  cipher.openMessage = (body) => (work.opened++, work.busyMs += work.costMs, openMessage(body));
  server.host.clock.now = () => world.clock.now() + work.busyMs;
  server.mesh.admission.rules.add(({ messages }) => messages.has("uri") ? [] : undefined);

  function handshake(options?) {
    const sealer = sealerTo(server, options);
    return [sealer.seal({ type: "uri" }), sealer.link({ with: ["uri"] })];
  }

  /** Each newcomer must be answered at its first try, straight after a burst of the flood. */
  function assertNewcomersGetIn(from: (index: number) => object, options?) {
    world.clock.advance(1500);

    for (let index = 0; index < 20; index++) {
      world.clock.advance(7);
      assert.equal(deliver(server, handshake(options), from(index)), 1, `newcomer ${index}`);
    }

    assert.ok(server.mesh.drops.get("handshake_flood") > 0);
  }

  return { world, server, work, handshake, assertNewcomersGetIn };
}

Deno.test("a source is an IPv4 address, an IPv6 /64, a router or a transport, and never a port", () => {
  assert.equal(addressGroupOf("2001:db8:1:2:3::4"), "2001:db8:1:2::/64");
  assert.equal(addressGroupOf("::ffff:198.18.0.1"), HERE);
  assert.equal(addressGroupOf("fe80::1"), "fe80::1");
  assert.equal(sourceOf({ path: { type: "ws", ip: HERE, port: 1 } }), HERE);
  assert.equal(sourceOf({ path: { type: "peer", hn: "router", uri: "ticket" } }), "peer router");
  assert.equal(sourceOf({ path: { type: "tox", key: "any" } }), "tox");
});

Deno.test("junk from ever new addresses and ports, and from the peer's own, does not keep out a marked handshake", () => {
  const { world, server, assertNewcomersGetIn } = busyServer();

  flood(world, 6, (count) => {
    const from = [{ ip: nthAddress(count) }, { port: count }, { port: 1 }][count % 3];
    deliver(server, [junk(world)], from);
  });

  assertNewcomersGetIn(() => ({ port: 1 }));
});

for (const isMarked of [false, true]) {
  Deno.test(`strangers on 50 addresses and new ports keep out no peer elsewhere, marked: ${isMarked}`, () => {
    const { world, server, assertNewcomersGetIn } = busyServer();
    const stranger = () => isMarked ? sealerTo(server).link() : junk(world);

    flood(world, 2, (count) => deliver(server, [stranger()], { ip: nthAddress(count % 50), port: count }));
    assertNewcomersGetIn((port) => ({ port }), { isMarked });
  });
}

Deno.test("a flood from one port does not keep out unmarked peers behind the same NAT, proxy or router", () => {
  const { world, server, assertNewcomersGetIn } = busyServer();

  flood(world, 3, () => deliver(server, [junk(world)], { port: 9999 }));
  assertNewcomersGetIn((port) => ({ port }), { isMarked: false });
});

Deno.test("replays from ever new addresses, and from the peer's own, keep nobody out", () => {
  const { world, server, handshake, assertNewcomersGetIn } = busyServer();
  const recordings = Array.from({ length: 10 }, () => handshake());

  flood(world, 4, (count) => {
    deliver(server, recordings[count % 10], { ip: count % 4 ? nthAddress(count) : HERE, port: 100 + count });
  });

  assertNewcomersGetIn((port) => ({ port }));
  assertNewcomersGetIn((index) => ({ ip: `198.18.1.${index}` }));
});

Deno.test("two thousand recordings, once known, no longer compete with a newcomer", () => {
  const budget = new HandshakeBudget();
  const traitsOf = (place, ephemeral) => ({ source: place, pipeKey: place, ephemeral, isMarked: true });

  for (let now = 0; now < 100_000; now++) {
    const replay = traitsOf(`${now}`, `${now % 2000}`);
    const payers = budget.admit(replay, now);

    payers?.forEach((payer) => payer.charge(0.5));
    if (payers) budget.strike(replay, now);
    if (now > 90_000) assert.ok(budget.admit(traitsOf("real", "real"), now));
  }
});

Deno.test("a real endpoint marks its handshakes, and so links at once through junk from everywhere", () => {
  const { world, server } = busyServer();

  flood(world, 5, (count) => deliver(server, [junk(world)], { ip: nthAddress(count) }));
  world.clock.advance(1000);

  for (let newcomer = 0; newcomer < 10; newcomer++) {
    const link = world.peer().dial(server.mesh.invite());
    assert.equal(world.clock.runUntil(() => link.state === "up"), 10);
    world.clock.advance(1);
  }
});

Deno.test("a pipe that has linked before is heard without the mark, whoever else floods", () => {
  const { world, server, handshake } = busyServer();
  const client = world.peer();

  world.link(client, server);
  flood(world, 3, (count) => deliver(server, [junk(world)], { ip: nthAddress(count) }));
  world.clock.advance(1000);

  for (let round = 0; round < 10; round++) {
    const { pipe } = server.mesh.links.get(client.mesh.name);
    const before = server.mesh.links.size;

    for (const packet of handshake({ isMarked: false })) server.mesh.receive(pipe, packet, packet.length);
    assert.equal(server.mesh.links.size, before + 1);
  }
});

Deno.test("one address, or one IPv6 /64, gets no more work done by changing its port", () => {
  for (const from of [(port) => ({ port }), (count) => ({ ip: `2001:db8::${count.toString(16)}` })]) {
    const { world, server, work } = busyServer();

    flood(world, 2, (count) => deliver(server, [junk(world)], from(count)));
    world.clock.advance(2000);
    assert.ok(work.opened < 450, `${work.opened} key agreements`);
  }
});

Deno.test("attempts that were begun slowly cannot be spent all at once", () => {
  const { world, server, work } = busyServer();
  const messages = Array.from({ length: 100 }, () => sealerTo(server).seal({ type: "uri" }));

  messages.forEach((message, index) => deliver(server, [message], { ip: nthAddress(index) }));
  world.clock.advance(2000);
  messages.forEach((message, index) => deliver(server, Array(50).fill(message), { ip: nthAddress(index) }));
  assert.ok(work.opened < 1500, `${work.opened} messages were read`);
});

Deno.test("a forged handshake that takes a whole second does not cost the next true one", () => {
  for (const isMarked of [false, true]) {
    const { server, work, handshake } = busyServer();
    const packets = handshake({ isMarked });

    work.costMs = 1000;
    deliver(server, [forged(packets[1])]);
    work.costMs = 200;
    assert.equal(deliver(server, packets), 1);
  }
});

Deno.test("good handshakes from one address are not rationed, even when they interleave", () => {
  const { server, work, handshake } = busyServer();
  work.costMs = 0.3;

  for (let round = 0; round < 20; round++) {
    const crowd = Array.from({ length: 64 }, () => handshake());
    const send = (part) => crowd.forEach((each, index) => deliver(server, [each[part]], { port: round * 64 + index }));

    send(0);
    send(1);
  }

  assert.deepEqual([server.mesh.links.size, server.mesh.drops.toJSON()], [20 * 64, {}]);
});

Deno.test("replays do not use up their home's allowance, which the home itself can", () => {
  const { world, server, handshake } = busyServer();
  const keyPair = keyPairOf(world.peer());
  const recording = handshake({ keyPair });
  const answered = (count) =>
    Array.from({ length: count }, (_, port) => deliver(server, handshake({ keyPair }), { port })).filter(Boolean)
      .length;

  flood(world, 1, (count) => deliver(server, recording, { ip: nthAddress(count) }));
  world.clock.advance(2000);

  assert.equal(answered(290), 290);
  assert.ok(answered(290) < 200);
});
