import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { MAX_BRIDGES, MAX_BRIDGES_PER_LINK } from "../../../channels/peer/bridges.ts";
import { concatBytes } from "../../../src/base/bytes.ts";
import { randomBytes } from "../../../src/base/random.ts";
import { tokenOf } from "../../../src/e3x/handshake.ts";
import type { CoreLink } from "../../../src/link/link.ts";
import { cloak, decloakInPlace } from "../../../src/wire/cloak.ts";
import { encodePacket } from "../../../src/wire/lob.ts";
import { parseLinkUri } from "../../../src/wire/uri.ts";
import { type RoutedPeer, RouterWorld } from "../../support/router_world.ts";
import { assertEchoed, echo, pattern, type Peer, serveSink, upload } from "../../support/world.ts";

const routerLinkOf = (peer: RoutedPeer): CoreLink => peer.routers.all.values().next().value!.link;
const byName = (peer: RoutedPeer, { mesh }: Peer) => peer.mesh.link({ hashname: mesh.name, keys: {}, paths: [] });

/** Sends a made-up handshake through the router, and gives its token. */
function sendHandshake(from: RoutedPeer, to: Peer, body = randomBytes(from.host.random, 64)): Uint8Array {
  routerLinkOf(from).notify({ type: "peer", peer: to.mesh.name }, encodePacket(Uint8Array.of(0x3a), body));
  return tokenOf(body);
}

Deno.test("a router is silent towards those without its invite, unless it is open", () => {
  for (const isOpen of [false, true]) {
    const world = new RouterWorld();
    const router = world.router({ isOpen });
    let answers = 0;

    world.filter = ({ sender, protocol }) => (answers += Number(sender === router.host && protocol === "udp")) >= 0;
    const peer = world.routed([{ ...router, uri: router.uri.replace(/&invite=.*/, "") } as typeof router]);
    world.clock.advance(5000);

    assert.equal(routerLinkOf(peer).isReady, isOpen);
    assert.equal(answers > 0, isOpen);
  }
});

Deno.test("an invite leads through the router to its maker, and to nobody else", () => {
  const world = new RouterWorld();
  const { router, client, link, invite } = world.trio("symmetric");
  const other = world.member([router], world.behind("symmetric"));
  const path = parseLinkUri(invite).paths.find(({ type }) => type === "peer")!;

  // The other member would even admit the guest, if only it heard from it.
  other.mesh.admission.allow(client.mesh.hashname);

  for (const paths of [[path], [{ type: "peer", hn: path.hn }]]) {
    const attempt = client.mesh.link({ hashname: other.mesh.name, keys: other.mesh.keys, paths });
    world.clock.advance(10_000);

    assert.equal(attempt.state, "down");
    assert.ok(!other.mesh.links.has(client.mesh.name));
    attempt.close();
  }

  assert.ok(router.mesh.drops.get("not_a_member") > 0);
  assert.deepEqual(router.mesh.links.get(client.mesh.name)!.access.services, []);
  assertEchoed(world, echo(link, 1000));
});

Deno.test("a ticket is void once its member is revoked", () => {
  const world = new RouterWorld();
  const { router, server, invite } = world.trio("symmetric");

  router.mesh.admission.revoke(server.mesh.hashname);
  router.mesh.enforceGrants();

  const late = world.routed([], world.behind("symmetric"));
  late.dial(invite);
  world.clock.advance(10_000);

  assert.equal(router.router.bridges.size, 0);
  assert.ok(!routerLinkOf(late).isReady && !routerLinkOf(server).isReady);
});

Deno.test("the router can read neither the invite's secret nor the traffic", () => {
  const world = new RouterWorld();
  const router = world.router();
  const seen: Uint8Array[] = [];

  // All that it receives, uncloaked, and all that it can decrypt.
  const { dispatch } = router.mesh;
  router.mesh.dispatch = (link, channel, open) => {
    seen.push(encodePacket(open.head, open.body));
    dispatch.call(router.mesh, link, channel, open);
  };
  router.mesh.admission.rules.add(({ messages }) => void seen.push(...[...messages.values()].map(({ head }) => head)));
  world.filter = ({ to, bytes }) => {
    const copy = bytes.slice();
    decloakInPlace(world.nacl, copy, 0, copy.length);
    return to.ip !== router.host.ip || seen.push(copy) > 0;
  };

  const invite = world.member([router], world.behind("symmetric")).mesh.invite();
  assertEchoed(world, echo(world.routed([], world.behind("symmetric")).dial(invite), 20_000));

  const all = Buffer.from(concatBytes(...seen));
  assert.ok(all.includes("sid=") && router.router.forwarder.relayedBytes > 40_000);
  assert.ok(!all.includes(new URL(invite).searchParams.get("invite")!));
  assert.ok(!all.includes(Buffer.from(pattern(100, 16))));
});

Deno.test("someone who is not admitted gets the same from the router whether a peer is present or not", () => {
  const heard = [true, false].map((isPresent) => {
    const world = new RouterWorld();
    const router = world.router();
    const target = world.member([router], world.behind("full-cone"));
    const [member, guest] = [world.member([router]), world.routed()];
    const paths = parseLinkUri(target.mesh.invite()).paths.filter(({ type }) => type === "peer");
    const packets: string[] = [];

    world.clock.advance(500);
    if (!isPresent) target.mesh.close();
    world.clock.advance(1000);

    for (const { mesh } of [member, guest]) {
      const { dispatch } = mesh;
      mesh.dispatch = (link, channel, open) => {
        packets.push(`${mesh === member.mesh} ${open.head.type}`);
        dispatch.call(mesh, link, channel, open);
      };
    }

    world.filter = ({ sender, to }) => {
      assert.ok(sender !== target.host || to.ip === router.host.ip, "the target showed its address");
      return true;
    };

    byName(member, target);
    guest.mesh.link({ hashname: target.mesh.name, keys: target.mesh.keys, paths });
    world.clock.advance(20_000);

    assert.equal(target.mesh.drops.get("stranger") > 1, isPresent);
    assert.ok(routerLinkOf(guest).isReady);
    return packets;
  });

  assert.deepEqual(heard[0], heard[1]);
  assert.ok(heard[0].every((packet) => / (path|hashmesh:callback)$/.test(packet)));
});

Deno.test("whether a token is taken does not show whether the peer that it was sent to is present", () => {
  const passedOn = [true, false].map((isPresent) => {
    const world = new RouterWorld();
    const router = world.router();
    const [target, one, two] = [1, 2, 3].map(() => world.member([router]));
    const [first, second] = [1, 2].map(() => randomBytes(world.random, 64));
    const counts: number[] = [];
    let connects = 0;

    if (!isPresent) target.mesh.close();
    one.mesh.handleUnreliable("connect", () => connects++);

    // The second handshake frees the first one's token, and the target's leaving must not free the second's.
    for (const [step, tried] of [[first, first], [second, first], [undefined, second]]) {
      if (step) sendHandshake(one, target, step);
      else target.mesh.close();

      world.clock.advance(200);
      sendHandshake(two, one, tried);
      world.clock.advance(200);
      counts.push(connects);
    }

    return counts;
  });

  assert.deepEqual(passedOn, [[0, 1, 1], [0, 1, 1]]);
});

Deno.test("a bridge carries only its two ends' packets, and its token stays with the first sender", () => {
  const world = new RouterWorld();
  const router = world.router();
  const [owner, partner, third] = [1, 2, 3].map(() => world.member([router]));
  const handshake = randomBytes(world.random, 64);
  const packet = concatBytes(new Uint8Array(2), sendHandshake(owner, partner, handshake), new Uint8Array(100));

  world.clock.advance(100);
  sendHandshake(third, partner, handshake);
  world.clock.advance(100);

  for (const peer of [partner, third]) routerLinkOf(peer).pipe!.send(packet, packet.length);
  world.clock.advance(100);

  assert.deepEqual([owner, third].map(({ mesh }) => mesh.drops.get("unknown_token")), [1, 0]);
  assert.equal(router.mesh.drops.get("token_taken"), 1);
  assert.equal(router.mesh.drops.get("bridge_wrong_source"), 1);
});

Deno.test("a batch is bridged as one batch, and cloaked as the next leg needs", () => {
  const world = new RouterWorld();
  const router = world.router();
  const [owner, partner] = [1, 2].map(() => world.member([router]));
  const token = sendHandshake(owner, partner);
  world.clock.advance(100);

  const plain = [900, 900, 900, 200].map((size) =>
    concatBytes(new Uint8Array(2), token, randomBytes(world.random, size))
  );
  const [onward, arrival] = [owner, partner].map(({ mesh }) => router.mesh.links.get(mesh.name)!.pipe!);

  for (const layers of [0, 1, 3]) {
    for (const cloaking of ["always", "never"]) {
      const batches: Uint8Array[][] = [];
      const send = (bytes: Uint8Array, size: number) =>
        batches.push(plain.map((_, index) => bytes.slice(index * size, (index + 1) * size)));

      Object.assign(onward, { cloaking, send });
      const packets = plain.map((packet) => cloak(router.host, packet, layers));
      router.mesh.receive(arrival, concatBytes(...packets), packets[0].length);

      assert.equal(batches.length, 1);
      assert.ok(batches[0].every((packet) => (packet[0] === 0) === (cloaking === "never")));
      assert.deepEqual(
        batches[0].map((sent) => sent.subarray(decloakInPlace(world.nacl, sent, 0, sent.length))),
        plain,
      );
    }
  }
});

Deno.test("a peer relays at its rate and no faster", () => {
  const world = new RouterWorld();
  const { server, link } = world.trio("symmetric", { megabitsPerSecond: 4 });
  const sinks = serveSink(server.mesh);

  upload(link, 100_000_000);
  world.clock.advance(6000);

  const megabits = sinks[0].received * 8 / 6e6;
  assert.ok(megabits > 2 && megabits < 4.2, `${megabits} Mbit/s`);
});

Deno.test("requests past a peer's allowance are dropped, and idle bridges expire", () => {
  const world = new RouterWorld();
  const router = world.router();
  const [sender, recipient] = [1, 2].map(() => world.member([router]));

  for (let count = 0; count < 1000; count++) sendHandshake(sender, recipient);
  world.clock.advance(100);
  assert.equal(router.mesh.drops.get("too_many_requests"), 600);
  assert.equal(router.router.bridges.size, 1);

  world.clock.advance(250_000);
  assert.equal(router.router.bridges.size, 0);
});

Deno.test("past its limit of bridges, a link loses the one that has been idle longest", () => {
  const world = new RouterWorld();
  const { bridges } = world.router().router;
  const party = () => ({ inbound: new Map() }) as Parameters<typeof bridges.removeAllTo>[0];
  const to = party();

  const tokens = Array.from({ length: MAX_BRIDGES_PER_LINK + 1 }, (_, index) => {
    const token = randomBytes(world.random, 16);
    world.clock.advance(1);
    bridges.add(token, { from: `sender ${index}`, to });
    return token;
  });

  assert.deepEqual(tokens.map((token) => bridges.find(token, 0) !== undefined), tokens.map((_, index) => index > 0));
});

Deno.test("members that have taken all bridges give theirs up to one that has few", () => {
  const world = new RouterWorld();
  const { bridges } = world.router().router;
  const [modest, ...greedy] = Array.from({ length: 26 }, () => ({ inbound: new Map() }));
  const add = (to, index) => bridges.add(randomBytes(world.random, 16), { from: `sender ${index}`, to });

  for (let index = 0; index < MAX_BRIDGES; index++) add(greedy[index % greedy.length], index);
  for (let index = 0; index < 50; index++) add(modest, index);
  for (let index = 0; index < 100; index++) add(greedy[0], `again ${index}`);

  assert.deepEqual([modest.inbound.size, bridges.size], [50, MAX_BRIDGES]);
});

Deno.test("what is queued for a peer that has stopped reading is bounded", () => {
  const world = new RouterWorld();
  const router = world.router();
  const stalled = world.member([router], world.behind("udp-blocked"));
  const sender = world.member([router]);
  const packet = concatBytes(new Uint8Array(2), sendHandshake(stalled, sender), new Uint8Array(1200));

  world.clock.advance(100);
  world.filter = ({ protocol }) => protocol === "udp";
  for (let count = 0; count < 3000; count++) routerLinkOf(sender).pipe!.send(packet, packet.length);
  world.clock.advance(100);

  assert.ok(router.mesh.drops.get("connection_queue_full") > 0);
  assert.ok([...router.host.connections].every(({ queued }) => queued < 1_100_000));
});

Deno.test("after 1,000 reconnects, a router's links, routes, timers and memory are back where they began", async () => {
  const world = new RouterWorld({ delayMs: 1 });
  const router = world.router();
  const server = world.member([router], world.behind("symmetric"));
  const invite = server.mesh.invite({ uses: 1000 });
  const clients = [1, 2, 3, 4].map(() => world.routed([], world.behind("symmetric")));
  const gone: WeakRef<object>[] = [];

  function measure() {
    world.clock.advance(300_000);
    const { mesh, host, router: { bridges, guestCount } } = router;
    const routes = [...mesh.links.values()].filter((link) => link.pipe).length;
    return [
      mesh.links.size,
      routes,
      mesh.tokens.size,
      bridges.size,
      guestCount,
      host.resources,
      server.mesh.links.size,
    ];
  }

  function reconnect(round: number) {
    const client = clients[round % clients.length];
    assertEchoed(world, echo(client.dial(invite), 10));
    gone.push(...[router, server].map(({ mesh }) => new WeakRef(mesh.links.get(client.mesh.name)!)));

    // Most leave properly, and some are killed.
    if (round % 5 > 0) client.mesh.close();
    world.clock.advance(50);
    client.restart();
  }

  const before = measure();
  for (let round = 0; round < 1000; round++) reconnect(round);
  assert.deepEqual(measure(), before);

  (await import("node:v8")).setFlagsFromString("--expose-gc");
  await new Promise((resolve) => setTimeout(resolve));
  (await import("node:vm")).runInNewContext("gc")();
  assert.equal(gone.filter((link) => link.deref()).length, 0);
});

Deno.test("a router and its members leave nothing running when they close", () => {
  const world = new RouterWorld();
  const { router, server, client, link } = world.trio("symmetric");

  link.close();
  assert.equal(client.mesh.links.size, 0);

  router.router.close();
  for (const { mesh } of [router, server, client]) mesh.close();
  world.clock.advance(1000);
  assert.deepEqual([router, server, client].map(({ host }) => host.resources), [0, 0, 0]);
});
