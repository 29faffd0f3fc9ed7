import assert from "node:assert/strict";
import { Rank } from "../../../src/wire/pipe.ts";
import { SimulatedVpn } from "../../../transports/simulated/vpn.ts";
import { RouterWorld } from "../../support/router_world.ts";
import { assertEchoed, echo, serveSink, upload } from "../../support/world.ts";

/** A sharer with a public address that listens on TCP too, and a client behind a NAT that has linked to it. */
function linked(options = {}, kind = "port-restricted") {
  const world = new RouterWorld(options);
  const server = world.routed();
  const client = world.routed([], world.behind(kind));

  server.tcp.listen({ ip: "0.0.0.0", port: 42424 });
  const link = world.link(client, server);
  world.clock.advance(1000);
  return { world, server, client, link, served: server.mesh.links.get(client.mesh.name)! };
}

/** Gives both hosts an address in a VPN, and returns the list of the moves that either end makes into it. */
function addVpn({ server, client, link, served }, prefix, carrier) {
  const moves = [];
  new SimulatedVpn({ [`${prefix}.1`]: client.host, [`${prefix}.2`]: server.host }, carrier);

  for (const end of [link, served]) {
    end.changed.listen(() => String(end.pipe?.path.ip).startsWith(prefix) && moves.push(end));
    end.announcePaths();
  }

  return moves;
}

/** Carries a VPN's datagrams over the link itself, as WireGuard in a forwarded UDP port does. */
function throughLink({ world, server, client, link, served }) {
  const arrivals = [];

  for (const { mesh } of [server, client]) {
    mesh.handleUnreliable("vpn", (_link, _channel, { head, body }) => world.clock.soon(() => arrivals[head.n](body)));
  }

  return (sender, bytes, arrive) => {
    const n = arrivals.push(arrive) - 1;
    assert.ok(n < 2000, "the VPN's traffic feeds on itself");
    world.clock.soon(() => (sender === client.host ? link : served).notify({ type: "vpn", n }, bytes));
  };
}

for (const kind of ["port-restricted", "udp-blocked"]) {
  for (const prefix of ["10.50.0", "198.19.0"]) {
    Deno.test(`behind a ${kind} NAT, a link never moves into ${prefix}.0/24 while it carries that network`, () => {
      for (let seed = 1; seed <= 5; seed++) {
        const scene = linked({ seed, loss: 0.02 }, kind);
        const { world, link } = scene;
        const moves = addVpn(scene, prefix, throughLink(scene));
        world.clock.advance(60_000);

        world.filter = () => false;
        assert.throws(() => assertEchoed(world, echo(link, 10), 3000));
        world.filter = () => true;
        world.clock.advance(60_000);

        assert.ok(link.knownRoutes.some(({ pipe, rttMs }) => pipe.path.ip === `${prefix}.2` && rttMs < Infinity));
        assert.equal(moves.length, 0, `seed ${seed}`);
        assertEchoed(world, echo(link, 10_000));
      }
    });
  }
}

function delayed({ world }, delayMs) {
  return (_sender, bytes, arrive) => world.clock.after(delayMs, () => arrive(bytes));
}

Deno.test("a link moves onto a quicker private network, and not onto a slower one", () => {
  for (const [kind, delayMs, ends] of [["symmetric", 2, 2], ["symmetric", 22, 0], ["udp-blocked", 200, 0]]) {
    const scene = linked({}, kind);
    const moves = addVpn(scene, "10.50.0", delayed(scene, delayMs));

    scene.world.clock.advance(60_000);
    assert.equal(new Set(moves).size, ends, `${delayMs} ms`);
  }
});

Deno.test("a link falls back on a slower VPN, and leaves it again", () => {
  const scene = linked();
  const { world, link, server } = scene;
  addVpn(scene, "10.50.0", delayed(scene, 80));
  world.clock.advance(5000);

  world.filter = () => false;
  assertEchoed(world, echo(link, 10_000), 5000);
  assert.equal(link.pipe!.path.ip, "10.50.0.2");

  world.clock.advance(20_000);
  world.filter = () => true;
  world.clock.runUntil(() => link.pipe!.path.ip === server.host.ip, 30_000);
});

Deno.test("a route that keeps failing is held back for longer each time", () => {
  const { world, link, server } = linked();
  const returns = [];
  serveSink(server.mesh);

  // Datagrams pass for as long as the link does not rely on them.
  world.filter = ({ protocol }) => protocol === "tcp" || link.pipe!.rank === Rank.stream;
  link.changed.listen(() => link.pipe!.rank < Rank.stream && returns.push(world.clock.now()));

  for (let second = 0; second < 180; second++) {
    upload(link, 100);
    world.clock.advance(1000);
  }

  assert.ok(returns.length >= 2 && returns.length <= 5, `it went back at ${returns}`);
});

Deno.test("a link leaves the address that answered its handshake, if that leads nowhere", () => {
  const world = new RouterWorld();
  const [server, client, elsewhere] = [world.routed(), world.routed(), world.host()];
  server.tcp.listen({ ip: "0.0.0.0", port: 42424 });

  world.filter = ({ protocol, sender, to, bytes }) => {
    if (protocol === "tcp" || sender !== server.host) return true;
    world.carry(elsewhere, 42424, to, bytes.slice());
    return false;
  };

  const link = client.dial(server.mesh.invite());
  world.clock.advance(2000);
  assert.equal(link.pipe!.rank, Rank.stream);
});

for (const sender of ["dialler", "sharer"]) {
  Deno.test(`when the ${sender} sends, both ends leave throttled UDP for TCP, and come back`, () => {
    const { world, server, client, link, served } = linked({ bitsPerSecond: 2e6, udpBitsPerSecond: 200e3 });
    const received = serveSink((sender === "dialler" ? server : client).mesh);
    const areOn = (type) => [link, served].every(({ pipe }) => pipe!.path.type === type);

    upload(sender === "dialler" ? link : served, Infinity);
    world.clock.runUntil(() => areOn("tcp4"), 6000);

    const before = received[0].received;
    world.clock.advance(25_000);
    assert.ok(areOn("tcp4") && (received[0].received - before) * 8 / 25 > 1.4e6);

    world.conditions.udpBitsPerSecond = Infinity;
    world.clock.runUntil(() => areOn("udp4"), 20_000);
  });
}

Deno.test("on a line that is merely slow, a link stays on UDP and spends little on finding that out", () => {
  const { world, server, link } = linked({ bitsPerSecond: 1e6, queueBytes: 20_000 });
  const bytes = { udp: 0, tcp: 0 };
  serveSink(server.mesh);

  world.filter = (packet) => (bytes[packet.protocol] += packet.bytes.length) >= 0;
  link.changed.listen(() => assert.equal(link.pipe!.path.type, "udp4"));
  upload(link, Infinity);
  world.clock.advance(30_000);

  assert.ok(bytes.tcp > 10_000 && bytes.tcp < 0.05 * bytes.udp, JSON.stringify(bytes));
});
