import assert from "node:assert/strict";
import { concatBytes } from "../../src/base/bytes.ts";
import { sha256 } from "../../src/crypto/hash.ts";
import { encodeChunks } from "../../src/wire/chunking.ts";
import { encodePacket } from "../../src/wire/lob.ts";
import { BoardReader, MAX_SERIAL_PACKET_BYTES } from "../../transports/serial/board_reader.ts";
import { decodeHello } from "../../transports/serial/hello.ts";
import { damaged, fuzz } from "../support/fuzz.ts";

const withCheck = (content: Uint8Array) => concatBytes(content, sha256(content).subarray(0, 4));
const CONTENT = encodePacket({ type: "board", ping: 130, buffer: 64 }, new Uint8Array(80).fill(7));
const HELLO = withCheck(CONTENT);
const ENDLESS = encodeChunks(new Uint8Array(4000), 64);

fuzz(
  "after any bytes and a pause, a board's next packet is read",
  damaged([encodeChunks(HELLO, 64), ENDLESS]),
  (noise) => {
    const packets: Uint8Array[] = [];
    const reader = new BoardReader({ onPacket: (packet) => packets.push(packet.slice()), onAck() {}, onDamage() {} });

    reader.push(noise);
    reader.flush();
    reader.push(encodeChunks(HELLO, 64));

    assert.deepEqual(packets.at(-1), HELLO);
    assert.ok(packets.every((packet) => packet.length <= MAX_SERIAL_PACKET_BYTES));
  },
);

fuzz("a damaged hello is never believed", damaged([HELLO]), (bytes) => {
  assert.equal(decodeHello(bytes) !== undefined, bytes.toHex() === HELLO.toHex());
});

fuzz("a hello with a good check is well formed, or refused", damaged([CONTENT]), (content) => {
  const hello = decodeHello(withCheck(content));
  if (hello) assert.ok(hello.key.length === 32 && hello.bufferBytes >= 64 && hello.bufferBytes <= 1024);
});
