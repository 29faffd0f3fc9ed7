import assert from "node:assert/strict";
import { encodeChunks } from "../../src/wire/chunking.ts";
import { MAX_WAITING, MAX_WAITING_PER_ADDRESS, WAITING_LIFE_MS } from "../../transports/connections/pending.ts";
import { MAX_QUEUED_BYTES } from "../../transports/connections/queues.ts";
import { UNUSED_LIFE_MS } from "../../transports/connections/table.ts";
import { TcpTransport } from "../../transports/tcp.ts";
import { assertEchoed, echo, serveEcho, World } from "../support/world.ts";

const PORT = 42424;

function tcpPeer(world, { listens = false } = {}) {
  return world.peer({
    setUp(mesh, peer) {
      peer.tcp = new TcpTransport(mesh, peer.host);
      mesh.addTransport(peer.tcp);
      serveEcho(mesh);
      if (listens) peer.tcp.listen({ ip: "0.0.0.0", port: PORT });
    },
  });
}

function linkWithoutUdp(world = new World()) {
  world.filter = ({ protocol }) => protocol === "tcp";

  const server = tcpPeer(world, { listens: true });
  const client = tcpPeer(world);
  return { world, server, client, link: world.link(client, server) };
}

/** A connection from somebody who holds no invite. */
function stranger(host, server) {
  const socket = host.connect({ ip: server.host.ip, port: PORT });
  const seen = { socket, bytes: 0, isClosed: false };

  socket.onData = (bytes) => seen.bytes += bytes.length;
  socket.onClose = () => seen.isClosed = true;
  return seen;
}

Deno.test("a host name is dialled only if the user gave it, and only where a proxy can look it up", () => {
  const { mesh, host } = new World().peer();
  const tcp = new TcpTransport(mesh, host);
  const pipeTo = (name, isPinned) => tcp.pipe({ type: "tcp", url: `tcp://${name}:80` }, undefined, { isPinned });
  assert.equal(pipeTo("home.test", true), undefined);

  tcp.dialsNames = true;
  assert.ok(pipeTo("home.test", true));
  assert.equal(pipeTo("home.test", false), undefined);
  for (const name of ["127.1", "0x7f000001", "a\r\nb"]) assert.equal(pipeTo(name, true), undefined);
});

Deno.test("a link runs on TCP where UDP is blocked, cloaked, and leaves nothing running", () => {
  const world = new World();
  const firstBytes = [];
  const { server, client, link } = linkWithoutUdp(world);

  world.filter = ({ protocol, bytes }) => protocol === "tcp" && firstBytes.push(bytes[1]) > 0;
  assertEchoed(world, echo(link, 2_000_000));
  assert.equal(link.pipe.path.type, "tcp4");
  assert.ok(firstBytes.length > 10 && !firstBytes.includes(0));

  client.mesh.close();
  server.mesh.close();
  world.clock.advance(1000);
  assert.equal(client.host.resources + server.host.resources, 0);
});

Deno.test("a link moves from TCP to UDP when that works, and its connection is then closed", () => {
  const { world, server, client, link } = linkWithoutUdp();

  world.filter = () => true;
  world.clock.runUntil(() => link.pipe.path.type === "udp4", 30_000);
  world.clock.advance(2 * UNUSED_LIFE_MS);
  assert.deepEqual([client.tcp.connections.size, server.tcp.connections.size], [0, 0]);

  world.filter = ({ protocol }) => protocol === "tcp";
  assert.ok(assertEchoed(world, echo(link, 10_000)) < 5000);
});

Deno.test("an idle link keeps its one connection", () => {
  const { world, client } = linkWithoutUdp();
  const before = [...client.host.connections];

  world.clock.advance(10 * UNUSED_LIFE_MS);
  assert.equal(before.length, 1);
  assert.ok(client.host.connections.size === 1 && client.host.connections.has(before[0]));
});

for (
  const [event, cause] of Object.entries({
    "its connection is closed": ({ server }) => server.host.connections.forEach((socket) => socket.close()),
    "the client's address changes": ({ world, client }) => world.move(client.host, {}),
  })
) {
  Deno.test(`a transfer on TCP pauses under 5 s when ${event}`, () => {
    const setting = linkWithoutUdp(new World({ bitsPerSecond: 20e6 }));
    const { world, link } = setting;
    const transfer = echo(link, 1_000_000);

    world.clock.runUntil(() => transfer.received > 200_000);
    cause(setting);
    assert.ok(assertEchoed(world, transfer) < 5000);
  });
}

Deno.test("a transfer on TCP survives a minute's outage", () => {
  const { world, link } = linkWithoutUdp(new World({ bitsPerSecond: 20e6 }));
  const transfer = echo(link, 1_000_000);

  world.clock.runUntil(() => transfer.received > 200_000);
  world.filter = () => false;
  world.clock.advance(60_000);
  world.filter = ({ protocol }) => protocol === "tcp";
  assert.ok(assertEchoed(world, transfer) < 5000);
});

Deno.test("an idle client dials again by itself after the server restarts", () => {
  const { world, server, client, link } = linkWithoutUdp();

  world.clock.advance(5000);
  server.restart();
  world.clock.runUntil(() => server.mesh.links.get(client.mesh.name)?.state === "up", 5000);
  assertEchoed(world, echo(link, 1000));
});

Deno.test("a port that refuses is dialled a few times a second at most", () => {
  const world = new World();
  const [server, client] = [tcpPeer(world), tcpPeer(world)];
  const pipe = client.tcp.pipe({ type: "tcp4", ip: server.host.ip, port: PORT });
  let attempts = 0;

  world.filter = () => ++attempts > 0;
  for (let step = 0; step < 1000; step++) {
    pipe.send(new Uint8Array(50), 50);
    world.clock.advance(10);
  }

  assert.ok(attempts >= 5 && attempts <= 12, `${attempts} attempts`);
  assert.match(client.tcp.connections.errorOf(pipe).message, /refused/);
});

Deno.test("what a stalled connection cannot take is dropped and counted", () => {
  const { world, client, link } = linkWithoutUdp();

  world.filter = () => false;
  for (let count = 0; count < 100; count++) link.pipe.send(new Uint8Array(56_000), 1400);

  assert.ok([...client.host.connections][0].queued <= MAX_QUEUED_BYTES);
  assert.ok(client.mesh.drops.get("connection_queue_full") > 50);
});

Deno.test("connections that say nothing, or nothing of use, are shed unanswered", () => {
  const { world, server, link } = linkWithoutUdp();
  const [silent, junk, endless, zeros, forged] = Array.from({ length: 5 }, () => stranger(world.host(), server));

  for (let count = 0; count < 8; count++) junk.socket.write(encodeChunks(Uint8Array.of(0, 9, 9)));
  endless.socket.write(new Uint8Array(100_000).fill(255));
  zeros.socket.write(new Uint8Array(100_000));
  forged.socket.write(encodeChunks(new Uint8Array(100)));

  world.clock.advance(100);
  assert.deepEqual([silent, junk, endless, zeros].map(({ isClosed }) => isClosed), [false, true, true, true]);

  world.clock.advance(WAITING_LIFE_MS);
  assert.ok([silent, junk, endless, zeros, forged].every(({ bytes, isClosed }) => isClosed && bytes === 0));
  assertEchoed(world, echo(link, 1000));
});

Deno.test("a crowd of silent connections is bounded, and keeps nobody out", () => {
  const { world, server, link } = linkWithoutUdp();
  const crowd = (host) => Array.from({ length: 300 }, () => stranger(host, server));

  crowd(world.host());
  world.clock.advance(100);
  assert.equal(server.tcp.connections.size, 1 + MAX_WAITING_PER_ADDRESS);

  for (let count = 0; count < 8; count++) crowd(world.host());
  world.clock.advance(100);
  assert.equal(server.tcp.connections.size, 1 + MAX_WAITING);

  assertEchoed(world, echo(link, 1000));
  assertEchoed(world, echo(world.link(tcpPeer(world), server), 1000));
});
