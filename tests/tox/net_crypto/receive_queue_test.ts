import assert from "node:assert/strict";
import { LosslessReceiveQueue, MAX_HELD_PACKETS } from "../../../src/tox/net_crypto/receive_queue.ts";

Deno.test("a sender that keeps back one packet makes us hold only so many of the next", () => {
  let delivered = 0;
  const queue = new LosslessReceiveQueue(() => delivered++);

  for (let number = 1; number < 2 * MAX_HELD_PACKETS; number++) queue.add(number, Uint8Array.of(160));
  assert.equal(delivered, 0);

  queue.add(0, Uint8Array.of(160));
  assert.equal(delivered, MAX_HELD_PACKETS);
});

Deno.test("a replayed packet is neither delivered nor held", () => {
  const delivered = [];
  const queue = new LosslessReceiveQueue(([id]) => delivered.push(id));

  for (const number of [0, 1, 0, 1]) queue.add(number, Uint8Array.of(160 + number));
  assert.deepEqual([delivered, queue.hasGaps], [[160, 161], false]);
});
