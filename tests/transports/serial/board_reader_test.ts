import assert from "node:assert/strict";
import { concatBytes, encodeText } from "../../../src/base/bytes.ts";
import { encodeChunks } from "../../../src/wire/chunking.ts";
import { BoardReader } from "../../../transports/serial/board_reader.ts";

const packetOf = (length: number) => Uint8Array.from({ length }, (_, index) => index * 7);
const frameOf = (length: number) => encodeChunks(packetOf(length), 64);
const ACK = Uint8Array.of(0);

function read(...parts: Uint8Array[]) {
  const events: (Uint8Array | string)[] = [];
  const reader = new BoardReader({
    onPacket: (packet) => events.push(packet.slice()),
    onAck: () => events.push("ack"),
    onDamage: () => events.push("damage"),
  });

  reader.push(concatBytes(...parts));
  reader.flush();
  return events;
}

Deno.test("boot text hides neither a packet nor an ack", () => {
  const text = encodeText("rst:0x1 (POWERON_RESET) ready? yes\r\n");
  assert.deepEqual(read(text, frameOf(126), text, ACK, text, frameOf(70)), [packetOf(126), "ack", packetOf(70)]);
});

Deno.test("a packet without its terminator is delivered, and so is the next", () => {
  assert.deepEqual(read(frameOf(64).subarray(0, -1), frameOf(100).subarray(0, -1)), [packetOf(64), packetOf(100)]);
});

Deno.test("a packet that stops within a chunk is counted as damage", () => {
  assert.deepEqual(read(frameOf(100).subarray(0, 80)), ["damage"]);
});
