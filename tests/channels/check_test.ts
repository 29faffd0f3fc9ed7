import assert from "node:assert/strict";
import { answerChecks, CHECK_CHANNEL_TYPE, CHECK_NONCE_BYTES } from "../../channels/check.ts";
import { RouterWorld } from "../support/router_world.ts";

const PORT = 5000;

/** A router that answers checks, and a peer that counts what arrives at its port. */
function setUp({ services = ["routing"], isBeside = false } = {}) {
  const world = new RouterWorld();
  const router = world.router();
  answerChecks(router.mesh, router.host);

  function join(options = {}) {
    const peer = world.peer(options);
    const link = world.link(peer, router, { services });

    world.clock.advance(1000);
    return { peer, link };
  }

  const { peer, link } = join(isBeside ? { host: router.host, port: 4000 } : {});
  const knocks = [];
  peer.host.bind({ ip: "0.0.0.0", port: PORT }).onDatagrams = (from) => void knocks.push(from);

  function ask({ on = link, head = { knock: PORT }, bytes = CHECK_NONCE_BYTES, detour = undefined } = {}) {
    const replies = [];
    const channel = on.openUnreliable({ type: CHECK_CHANNEL_TYPE, ...head }, { body: new Uint8Array(bytes), detour });

    channel.onPacket = (reply) => void replies.push({ ...reply });
    return replies;
  }

  return { world, router, peer, link, knocks, ask, join };
}

Deno.test("any linked peer is told the time", () => {
  const { world, router, ask } = setUp({ services: ["ssh"] });
  const replies = ask({ head: {}, bytes: 0 });

  world.clock.advance(100);
  assert.ok(Math.abs(replies[0].time - router.host.clock.wall()) <= 100);
});

Deno.test("a member is knocked at from a fresh port, which reflects once and is then given up", () => {
  const { world, router, peer, knocks, ask } = setUp();
  const replies = ask();
  world.clock.advance(100);

  assert.deepEqual(knocks.map(({ port }) => port), [replies[0].port]);

  const socket = peer.host.bind({ ip: "0.0.0.0", port: PORT + 1 });
  for (const byte of [1, 0, 0]) socket.send(knocks[0], new Uint8Array(CHECK_NONCE_BYTES).fill(byte));

  world.clock.advance(4000);
  assert.deepEqual(replies.slice(1).map(({ seen }) => seen.port), [PORT + 1]);
  router.host.bind({ ip: "0.0.0.0", port: replies[0].port }).close();
});

Deno.test("a knock is for members only", () => {
  const { world, knocks, ask } = setUp({ services: ["ssh"] });

  ask();
  world.clock.advance(100);
  assert.deepEqual(knocks, []);
});

Deno.test("a knock never goes to the router's own machine", () => {
  const { world, knocks, ask } = setUp({ isBeside: true });

  ask();
  world.clock.advance(100);
  assert.deepEqual(knocks, []);
});

Deno.test("a knock never goes to an address that has not been proved", () => {
  const { world, router, link, ask } = setUp();
  const other = world.host();
  const knocks = [];
  other.bind({ ip: "0.0.0.0", port: PORT }).onDatagrams = (from) => void knocks.push(from);

  // The open leaves from another machine, as it would with a forged source.
  const socket = other.bind({ ip: "0.0.0.0", port: 0 });
  const pipe = Object.create(link.pipe, {
    send: { value: (bytes, size) => socket.send(router.mesh.paths()[0], bytes, size) },
    path: { value: link.pipe.path },
    rank: { value: link.pipe.rank },
  });

  ask({ detour: { pipe, mtu: link.pipe.mtu } });
  world.clock.advance(100);
  assert.deepEqual([knocks, router.mesh.drops.toJSON().bridge_no_path], [[], 1]);
});

Deno.test("a knock is no larger than a nonce", () => {
  const { world, knocks, ask } = setUp();

  ask({ bytes: 500 });
  world.clock.advance(100);
  assert.deepEqual(knocks, []);
});

Deno.test("ports are lent sparingly, to each member and to all", () => {
  const { world, link, ask, join } = setUp();
  const links = [link, ...Array.from({ length: 4 }, () => join().link)];
  const replies = links.map((on) => Array.from({ length: 10 }, () => ask({ on })));

  world.clock.advance(100);
  assert.deepEqual(replies.map((each) => each.flat().length), [6, 6, 4, 0, 0]);
});
