import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { deflateRawSync, inflateRawSync } from "node:zlib";
import * as fc from "fast-check";
import { encodeText } from "../../src/base/bytes.ts";
import { deflatePayload, MAX_INFLATED_BYTES } from "../../src/e3x/deflate_payload.ts";
import { Frame } from "../../src/e3x/payload.ts";
import { decodePacket, encodePacket } from "../../src/wire/lob.ts";
import { fuzz } from "../support/fuzz.ts";

function encode(frame) {
  const output = new Uint8Array(3 + deflatePayload.overhead(frame) + frame.bodyLength);
  return output.subarray(3, deflatePayload.encode(frame, output, 3));
}

function decode(bytes) {
  const frame = new Frame();
  return deflatePayload.decode(new Uint8Array(bytes), 0, bytes.length, frame) ? frame : undefined;
}

fuzz("zlib reads our DEFLATE payloads, and we read zlib's", fc.uint8Array({ maxLength: 1400, size: "max" }), (body) => {
  const packet = decodePacket(new Uint8Array(inflateRawSync(encode(new Frame().reset(5, { end: true }, body)))));
  assert.deepEqual([packet.json, packet.body], [{ c: 5, end: true }, body]);

  const frame = decode(deflateRawSync(encodePacket({ c: 9, seq: 2 }, body)));
  assert.deepEqual([frame.id, frame.seq, frame.body], [9, 2, body]);
}, 60);

Deno.test("text shrinks under DEFLATE", () => {
  assert.ok(encode(new Frame().reset(1, undefined, encodeText("temperature=21.5 ".repeat(60)))).length < 100);
});

Deno.test("a DEFLATE payload is read up to the bound, and dropped past it", () => {
  const ofSize = (size, level) => deflateRawSync(encodePacket({ c: 1 }, new Uint8Array(size - 9)), { level });

  for (const level of [0, 9]) {
    assert.equal(decode(ofSize(MAX_INFLATED_BYTES, level)).bodyLength, MAX_INFLATED_BYTES - 9);
    assert.equal(decode(ofSize(MAX_INFLATED_BYTES + 1, level)), undefined);
    assert.equal(decode(ofSize(1_000_000, level)), undefined);
  }
});

Deno.test("the largest datagram fits the stated overhead, even if it cannot be compressed", () => {
  const body = new Uint8Array(randomBytes(65_535));
  assert.deepEqual(decode(encode(new Frame().reset(1, undefined, body))).body, body);
});
