import assert from "node:assert/strict";
import { parseProxy } from "../../../runtime/text/proxy_url.ts";
import { decodeText, encodeText } from "../../../src/base/bytes.ts";
import { MAX_QUEUE_BYTES } from "../../../src/tox/relay/session.ts";
import { relayWorld } from "../../support/relay_world.ts";

function routed(world) {
  const [left, right] = [world.connect(), world.connect()];

  left.client.route(right.key);
  right.client.route(left.key);
  world.clock.advance(1000);
  return [left, right];
}

Deno.test("a route is up only while both clients want it", () => {
  const { clock, connect } = relayWorld();
  const [alice, bob] = [connect(), connect()];

  alice.client.route(bob.key);
  clock.advance(1000);
  assert.equal(alice.client.send(bob.key, Uint8Array.of(1)), false);

  bob.client.route(alice.key);
  clock.advance(1000);
  alice.client.send(bob.key, Uint8Array.of(2, 3));
  alice.client.unroute(bob.key);
  clock.advance(1000);

  assert.deepEqual(bob.log, [["onPeerUp", alice.short], ["onData", alice.short, [2, 3]], ["onPeerDown", alice.short]]);
});

Deno.test("a route that is given up before it is granted does not come up", () => {
  const { clock, connect } = relayWorld();
  const [alice, bob] = [connect(), connect()];

  alice.client.route(bob.key);
  alice.client.unroute(bob.key);
  clock.advance(1000);
  bob.client.route(alice.key);
  clock.advance(1000);

  assert.deepEqual([alice.log, bob.log], [[], []]);
});

Deno.test("out-of-band and onion packets need no route", () => {
  const { clock, server, connect } = relayWorld();
  const [alice, bob] = [connect(), connect()];

  server.onOnionRequest = (id, bytes) => server.sendOnionResponse(id, Uint8Array.of(0x84, bytes[0]));
  alice.client.sendOob(bob.key, Uint8Array.of(5, 6));
  alice.client.sendOnion(Uint8Array.of(7));
  clock.advance(1000);

  assert.deepEqual(bob.log, [["onOob", alice.short, [5, 6]]]);
  assert.deepEqual(alice.log, [["onOnion", [0x84, 7]]]);
  assert.equal(alice.client.sendOob(bob.key, new Uint8Array(1025)), false);
});

Deno.test("pings keep an idle connection, and end one whose path is cut", () => {
  const world = relayWorld();
  const [alice, bob] = routed(world);

  world.clock.advance(300_000);
  assert.ok(bob.client.isRouted(alice.key));

  world.network.filter = ({ sender, to }) => sender !== alice.host && to.ip !== alice.host.ip;
  world.clock.advance(41_000);
  assert.deepEqual(alice.log.at(-1), ["onClose", "it stopped answering"]);
  assert.deepEqual(bob.log.at(-1), ["onPeerDown", alice.short]);
});

Deno.test("a client that connects again displaces its old connection, and a replayed handshake does not", () => {
  const { network, clock, server, relay, connect } = relayWorld();
  const recorded = [];

  network.filter = ({ bytes }) => bytes.length !== 128 || recorded.push(bytes.slice()) > 0;
  const first = connect();

  network.host().connect(relay.address).write(recorded[0]);
  clock.advance(15_000);
  assert.ok(first.client.isOpen);

  const second = connect({ keys: first.keys });
  assert.deepEqual([first.client.isOpen, second.client.isOpen, server.clientCount], [false, true, 1]);
});

Deno.test("silent connections are shed, the oldest first, and cannot keep a client out", () => {
  const { network, clock, relay, drops, connect } = relayWorld({ unconfirmed: 4 });
  const closed = [];

  for (let index = 0; index < 6; index++) network.host().connect(relay.address).onClose = () => closed.push(index);
  clock.advance(1000);
  assert.deepEqual(closed, [0, 1]);
  assert.ok(connect().client.isOpen);

  clock.advance(10_000);
  assert.deepEqual([closed.length, drops.get("relay_silent")], [6, 6]);
});

Deno.test("clients are limited, in all and from one address", () => {
  const { network, connect } = relayWorld({ clients: 3, clientsPerAddress: 2 });
  const host = network.host();
  const clients = [{ host }, { host }, { host }, {}, {}].map(connect);

  assert.deepEqual(clients.map(({ client }) => client.isOpen), [true, true, false, true, false]);
});

Deno.test("a full connection refuses packets until it drains, and the relay queues little for a slow reader", () => {
  const world = relayWorld();
  const [alice, bob] = routed(world);
  let sent = 0;

  const fill = () => {
    while (sent < 3000 && alice.client.send(bob.key, new Uint8Array(1400))) sent++;
  };

  world.network.filter = ({ to }) => to.ip !== bob.host.ip;
  alice.client.onDrain = fill;
  fill();
  assert.ok(alice.client.isFull && sent < 3000);

  world.clock.advance(1000);
  assert.equal(sent, 3000);
  assert.ok(world.drops.get("relay_queue_full") > 2000);
  assert.ok([...world.host.connections].every((socket) => socket.queued <= MAX_QUEUE_BYTES));
});

Deno.test("a wrong key and a closed port are reported, and closing leaves nothing running", () => {
  const { clock, host, server, listener, relay, connect } = relayWorld();
  const good = connect();
  const wrong = connect({ relay: { ...relay, publicKey: good.key } });
  assert.deepEqual(wrong.log, [["onClose", "it closed the connection"]]);

  server.close();
  listener.close();
  assert.deepEqual(connect().log, [["onClose", "Connection refused"]]);
  assert.deepEqual([clock.pending, host.resources], [0, 0]);
});

/** A proxy that gives these answers, a byte at a time, and then joins the client to the relay. */
function scriptedProxy({ network, relay }, type: string, answers: Uint8Array[]) {
  const host = network.host();
  const address = { ip: host.ip, port: 1080 };
  const requests = [];

  host.listen(address, (socket) => {
    const onward = host.connect(relay.address);
    onward.onData = (bytes) => bytes.forEach((byte) => socket.write(Uint8Array.of(byte)));

    socket.onData = (bytes) => {
      if (requests.length === answers.length) return onward.write(bytes);
      onward.onData(answers[requests.push(bytes.slice()) - 1]);
    };
  });

  return { proxy: { type, address }, requests };
}

Deno.test("the client goes through a SOCKS5 proxy, whatever kind of address that reports", () => {
  for (const bound of [[1, 0, 0, 0, 0], [3, 2, 97, 98], [4, ...new Uint8Array(16)]]) {
    const world = relayWorld();
    const answers = [Uint8Array.of(5, 0), Uint8Array.of(5, 0, 0, ...bound, 0, 0)];
    const { proxy, requests } = scriptedProxy(world, "socks5", answers);

    assert.ok(world.connect({ proxy }).client.isOpen);
    assert.deepEqual(requests, [Uint8Array.of(5, 1, 0), Uint8Array.of(5, 1, 0, 1, 198, 18, 0, 1, 1, 187)]);
  }
});

Deno.test("the client goes through an HTTP proxy", () => {
  const world = relayWorld();
  const { proxy, requests } = scriptedProxy(world, "http", [encodeText("HTTP/1.0 200 OK\r\nVia: test\r\n\r\n")]);

  assert.ok(world.connect({ proxy }).client.isOpen);
  assert.equal(decodeText(requests[0]), "CONNECT 198.18.0.1:443 HTTP/1.1\r\nHost: 198.18.0.1:443\r\n\r\n");
});

Deno.test("a proxy's refusal is named", () => {
  for (
    const [type, answers, reason] of [
      ["socks5", [Uint8Array.of(5, 255)], "the SOCKS5 proxy wants credentials"],
      ["socks5", [Uint8Array.of(5, 0), Uint8Array.of(5, 2, 0, 1)], "the SOCKS5 proxy refused, with code 2"],
      ["http", [encodeText("HTTP/1.1 403 No\r\n\r\n")], "the HTTP proxy refused, with status 403"],
      ["http", [new Uint8Array(9000)], "the HTTP proxy's answer is too long"],
    ]
  ) {
    const world = relayWorld();
    assert.deepEqual(world.connect({ proxy: scriptedProxy(world, type, answers).proxy }).log, [["onClose", reason]]);
  }
});

Deno.test("a proxy's URL is read, and its password is never repeated", () => {
  assert.deepEqual(parseProxy("socks5h://localhost:9050"), {
    type: "socks5",
    address: { ip: "127.0.0.1", port: 9050 },
  });
  assert.deepEqual(parseProxy("HTTP://[::1]:3128/"), { type: "http", address: { ip: "::1", port: 3128 } });
  assert.throws(() => parseProxy("socks4://127.0.0.1:1"), /needs socks5:/);
  assert.throws(() => parseProxy("http://me:secret@127.0.0.1:1"), (error) => !error.message.includes("secret"));
});
