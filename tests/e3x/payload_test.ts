import assert from "node:assert/strict";
import { decodeFirst, encode } from "cborg";
import { concatBytes, decodeHex, encodeHex } from "../../src/base/bytes.ts";
import { cborPayload } from "../../src/e3x/cbor_payload.ts";
import { Frame } from "../../src/e3x/payload.ts";
import { encodePacket } from "../../src/wire/lob.ts";

function decoded(bytes) {
  const frame = new Frame();
  if (!cborPayload.decode(bytes, 0, bytes.length, frame)) return undefined;

  const { id, seq, ack, head } = frame;
  return { id, seq, ack, miss: [...frame.miss.subarray(0, frame.missCount)], head, body: [...frame.body] };
}

function encoded(frame) {
  const output = new Uint8Array(cborPayload.overhead(frame) + frame.bodyLength);
  return output.subarray(0, cborPayload.encode(frame, output, 0));
}

Deno.test("CBOR payloads match the specification's examples", () => {
  assert.deepEqual(decoded(decodeHex("01646f70656e")).head, { type: "open" });
  assert.deepEqual(
    decoded(decodeHex("02168414010214")),
    { id: 2, seq: 22, ack: 20, miss: [1, 2, 20], head: undefined, body: [] },
  );

  const frame = Object.assign(new Frame().reset(2), { seq: 22, ack: 20, missCount: 3 });
  frame.miss.set([1, 2, 20]);
  assert.equal(encodeHex(encoded(frame)), "02168414010214");
});

Deno.test("a second CBOR implementation reads what we write, at every integer size", () => {
  for (const number of [1, 23, 24, 255, 256, 65535, 65536, 2 ** 31, 2 ** 32 - 1]) {
    const body = new Uint8Array(number % 70_000).fill(7);
    const items = [];
    let rest = encoded(Object.assign(new Frame().reset(number, { end: true }, body), { seq: number, ack: number }));

    while (rest.length > 0) [items[items.length], rest] = decodeFirst(rest, { strict: true });
    assert.deepEqual(items, [number, encodePacket({ end: true }, body), number, [number]]);
  }
});

Deno.test("of a CBOR map and list, only what the specification names is used", () => {
  const map = new Map([["text", "a"], ["half", 1.5], ["double", 0.1], ["minus", -3], ["list", [1, [2]]], [5, "x"]]);
  const items = [9, encodePacket({ inner: true }, Uint8Array.of(4)), map, "kind", 3, [1, "no", 2, { a: 1 }, 6]];

  assert.deepEqual(decoded(concatBytes(...items.map((item) => encode(item)))), {
    id: 9,
    seq: 3,
    ack: 1,
    miss: [2, 6],
    head: { inner: true, text: "a", half: 1.5, double: 0.1, minus: -3, type: "kind" },
    body: [4],
  });
});

Deno.test("a CBOR payload that is cut short, or promises billions of items, is refused", () => {
  for (const hex of ["", "60", "0145000001", "019affffffff", "01baffffffff", "011b0000000100000000", "019f01ff"]) {
    assert.equal(decoded(decodeHex(hex)), undefined, hex);
  }
});
