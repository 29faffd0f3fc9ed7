import assert from "node:assert/strict";
import { listenTcp } from "../../../runtime/platform/sockets/deno_tcp.ts";
import { dialUrl } from "../../../runtime/platform/sockets/dial_url.ts";
import { systemRandom } from "../../../runtime/platform/web_platform.ts";
import { concatBytes, decodeHex, decodeText, encodeText } from "../../../src/base/bytes.ts";
import { readTransportUrl } from "../../../transports/url_transport.ts";
import { encodeFrame, FrameReader, Opcode } from "../../../transports/websocket/frames.ts";
import { PlatformWebSocket } from "../../../transports/websocket/platform_connection.ts";
import { SocketWebSocket } from "../../../transports/websocket/socket_connection.ts";
import { upgradeResponse } from "../../../transports/websocket/upgrade.ts";
import { startService } from "../../support/tunnel.ts";
import { pattern } from "../../support/world.ts";

const PACKETS = [1, 125, 126, 1400, 4096].map((size) => pattern(size, size));

function read(hex, isMasked = false) {
  const messages = [];
  const reader = new FrameReader({ isMasked, maxMessageBytes: 200 }, (opcode, payload) => {
    messages.push([opcode, decodeText(payload)]);
  });

  for (const byte of decodeHex(hex.replaceAll(" ", ""))) {
    const fault = reader.push(Uint8Array.of(byte));
    if (fault) return fault;
  }

  return messages;
}

/** Sends the packets before the connection is open, and then one that is too large. */
async function assertEchoes(connection) {
  const received = [];

  connection.onPacket = (packet) => {
    if (received.push(packet.slice()) === PACKETS.length) connection.send(new Uint8Array(4097), 4097);
  };

  for (const packet of PACKETS) connection.send(packet, packet.length);
  await new Promise((resolve) => connection.onClose = resolve);
  assert.deepEqual(received, PACKETS);
}

Deno.test("frames and the opening proof match the examples of RFC 6455", () => {
  assert.deepEqual(read("81 85 37fa213d 7f9f4d5158", true), [[Opcode.text, "Hello"]]);
  assert.deepEqual(read("01 03 48656c  89 00  80 02 6c6f"), [[Opcode.ping, ""], [Opcode.text, "Hello"]]);
  assert.equal(encodeFrame(Opcode.text, encodeText("Hello"), decodeHex("37fa213d")).toHex(), "818537fa213d7f9f4d5158");

  const request = "GET /chat HTTP/1.1\r\nupgrade: WebSocket\r\nSec-WebSocket-Version: 13\r\n" +
    "Sec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==";
  assert.match(decodeText(upgradeResponse(request)), /Accept: s3pPLMBiTxaQ9kYGzzhZRbK\+xOo=\r\n\r\n$/);
  assert.equal(upgradeResponse("GET / HTTP/1.1\r\nHost: a"), undefined);
});

Deno.test("frames that break the rules or the size limit are faults", () => {
  assert.match(read("82 7f"), /too large/);
  assert.match(read(`02 7d ${"00".repeat(125)} 80 7d`), /too large/);
  assert.match(read("82 00", true), /masked/);
  assert.match(read("c2 00"), /extension/);
  assert.match(read("80 00"), /out of place/);
  assert.match(read("02 00 82 00"), /out of place/);
  assert.match(read("09 00"), /control/);
});

Deno.test("our server talks with Deno's WebSocket client", async () => {
  const listener = listenTcp({ ip: "127.0.0.1", port: 0 }, (socket) => {
    const connection = new SocketWebSocket(socket);
    connection.onPacket = (packet) => connection.send(packet, packet.length);
  });

  await assertEchoes(new PlatformWebSocket(new URL(`ws://127.0.0.1:${listener.local.port}/`))).finally(listener.close);
});

Deno.test("our client talks with Deno's WebSocket server, and names a refusal's status", async () => {
  await using server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, (request) => {
    if (!request.url.endsWith("/link?a")) return new Response(null, { status: 404 });

    const { socket, response } = Deno.upgradeWebSocket(request);
    socket.binaryType = "arraybuffer";
    socket.onmessage = ({ data }) => socket.send(data);
    return response;
  });

  function dial(path) {
    const url = new URL(`ws://127.0.0.1:${server.addr.port}${path}`);
    return new SocketWebSocket(dialUrl(url), { url, random: systemRandom });
  }

  await assertEchoes(dial("/link?a"));
  assert.match((await new Promise((resolve) => dial("/").onClose = resolve)).message, /status 404/);
});

Deno.test("a ping is answered, and a head without end is cut off", () => {
  function accept(bytes) {
    const socket = { written: [], queued: 0, write: (data) => socket.written.push(data), close: () => {} };
    new SocketWebSocket(socket).onClose = (error) => socket.error = error;
    socket.onData(bytes);
    return socket;
  }

  const head = `GET / HTTP/1.1\r\nX: é\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\n` +
    `Sec-WebSocket-Key: ${"A".repeat(22)}==\r\n\r\n`;

  assert.equal(accept(concatBytes(encodeText(head), decodeHex("89810000000007"))).written[1].toHex(), "8a0107");
  assert.match(accept(new Uint8Array(20_000)).error.message, /too long/);
});

Deno.test("a name that hides a loopback address is sent nothing", async () => {
  await using service = await startService();
  const error = await new Promise((resolve) => dialUrl(new URL(`tls://127.1:${service.port}`)).onClose = resolve);

  assert.match(error.message, /leads to a loopback address/);
});

Deno.test("only URLs that could be dialled are paths", () => {
  const good = ["ws://a.test/", "wss://[2001:db8::1]:8443/link", "tls://192.0.2.1:443"];
  const bad = ["http://a.test/", "ws://0/", "ws://u:p@a.test/", "tls://a.test:0", "tls:", `ws://a/${"x".repeat(300)}`];

  assert.deepEqual([...good, ...bad].filter(readTransportUrl), good);
});
