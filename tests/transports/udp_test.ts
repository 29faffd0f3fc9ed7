import assert from "node:assert/strict";
import { isCloaked } from "../../src/wire/pipe.ts";
import { UdpTransport } from "../../transports/udp.ts";

const PEER = { ip: "198.18.0.1", port: 1 };
const CLOAKED = Uint8Array.of(9, 9, 9);

function listening() {
  const sources = [];
  const socket = { local: { ip: "0.0.0.0", port: 2 }, send: (_to, _bytes, _size, ownIp) => sources.push(ownIp) };
  const transport = new UdpTransport({}, [socket]);

  transport.start(() => true);
  return { socket, sources, pipe: transport.pipe({ type: "udp4", ...PEER }) };
}

Deno.test("a pipe sends from the address that was asked, and in doubt tries the system's choice by turns", () => {
  const { socket, sources, pipe } = listening();
  socket.onDatagrams(PEER, CLOAKED, 3, "10.0.0.53");

  for (let probes = 0; probes < 4; probes++) {
    pipe.mend();
    pipe.send(CLOAKED, 3);
  }

  socket.onDatagrams(PEER, CLOAKED, 3, "10.0.0.54");
  pipe.send(CLOAKED, 3);
  assert.deepEqual(sources, ["10.0.0.53", undefined, "10.0.0.53", undefined, "10.0.0.54"]);
});

Deno.test("only a stock peer that sends no cloak is sent none", () => {
  const { socket, pipe } = listening();
  const cloaks = () => ({ stock: isCloaked(pipe, false), hashmesh: isCloaked(pipe, true) });
  assert.deepEqual(cloaks(), { stock: true, hashmesh: true });

  socket.onDatagrams(PEER, Uint8Array.of(0, 1, 0x3a), 3);
  assert.deepEqual(cloaks(), { stock: false, hashmesh: true });

  socket.onDatagrams(PEER, CLOAKED, 3);
  assert.deepEqual(cloaks(), { stock: true, hashmesh: true });
});
