import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { concatBytes, encodeText } from "../../src/base/bytes.ts";
import { run } from "../support/process.ts";
import { runTest, withCount } from "./spec_protocol.ts";

const input = (name, ...hex) => concatBytes(withCount(name.length, encodeText(name)), Uint8Array.fromHex(hex.join("")));
const result = (name, ...hex) => runTest(input(name, ...hex)).toHex();
const count = (number) => number.toString(16).padStart(16, "0");
const key = (last) => last.toString(16).padStart(64, "0");
const node = (last, port = "0050") => `02c0000201${port}${key(last)}`;

Deno.test("the test protocol's program answers on its standard output", async () => {
  const program = fileURLToPath(import.meta.resolve("./spec_protocol.ts"));
  const nonce = `${"00".repeat(22)}01ff`;
  const { bytes } = await run([Deno.execPath(), "run", "-A", program], { input: input("NonceIncrement", nonce) });

  assert.equal(bytes.toHex(), `01${"00".repeat(22)}0200`);
});

Deno.test("the test protocol succeeds, fails and skips", () => {
  assert.deepEqual([result("SuccessTest"), result("SkippedTest"), result("Unheard of")], ["01", "02", "02"]);
  assert.match(result("FailureTest"), /^000{14}/);
  assert.equal(result("NonceIncrement", "ff".repeat(24)), `01${"00".repeat(24)}`);
});

Deno.test("the test protocol encodes and decodes each format", () => {
  const ipv6 = `20010db8${"00".repeat(11)}01`;

  assert.equal(result("BinaryDecode Word32", count(4), "01020304"), "0101020304");
  assert.equal(result("BinaryEncode String", count(2), "c3a9"), `01${count(2)}c3a9`);
  assert.equal(result("BinaryDecode NodeInfo", count(39), node(1)), `010000c00002010050${key(1)}`);
  assert.equal(result("BinaryEncode NodeInfo", "0101", ipv6, "01bb", key(1)), `018a${ipv6}01bb${key(1)}`);
  assert.match(result("BinaryDecode NodeInfo", count(39), "03", node(1).slice(2)), /^00/);
  assert.match(result("BinaryDecode ByteString", count(9), count(2), "01"), /^00/);
});

Deno.test("the test protocol gives the specification's examples of distance and buckets", () => {
  assert.equal(result("Distance", key(2), key(6), key(5)), "0100");
  assert.equal(result("Distance", key(6), key(2), key(5)), "0102");
  assert.equal(result("Distance", key(6), key(2), key(2)), "0101");

  assert.equal(result("KBucketIndex", "80".padEnd(64, "0"), "40".padEnd(64, "0")), "010100");
  assert.equal(result("KBucketIndex", key(0), key(1)), "0101ff");
  assert.equal(result("KBucketIndex", key(1), key(1)), "0100");
});

Deno.test("the test protocol's buckets are those of the routing table", () => {
  const buckets = (size, added, removed = []) =>
    result("KBucketNodes", count(size), key(0), count(added.length), ...added, count(removed.length), ...removed);
  const listOf = (nodes) => `01${count(nodes.length)}${nodes.join("")}`;

  const added = [node(7), node(0), node(5), node(1), node(2), node(5, "0051")];
  assert.equal(buckets(8, added, [key(2)]), listOf([node(1), node(5, "0051"), node(7)]));

  // The closest comes last, when the bucket is full.
  const crowd = [24, 23, 22, 21, 20, 19, 18, 17, 16].map((last) => `02c00002${key(last).slice(-2)}0050${key(last)}`);
  assert.equal(buckets(8, crowd), listOf(crowd.slice(0, 8).reverse()));

  assert.equal(buckets(2, crowd.slice(0, 2)), listOf([crowd[1], crowd[0]]));
  assert.equal(buckets(2, crowd.slice(0, 3)), "02");
});
