import assert from "node:assert/strict";
import { Budget, MIB, openAccount } from "../../src/base/budget.ts";
import { IncomingTransfer } from "../../src/tox/messenger/incoming.ts";
import { PIECE_BYTES } from "../../src/tox/messenger/packets.ts";
import { LosslessReceiveQueue } from "../../src/tox/net_crypto/receive_queue.ts";
import { LosslessSendQueue } from "../../src/tox/net_crypto/send_queue.ts";
import { FULL_QUEUE_BYTES, RelaySession } from "../../src/tox/relay/session.ts";
import { relayWorld } from "../support/relay_world.ts";
import { retainedBytes } from "../support/retained.ts";

const PACKET = new Uint8Array(1300);

Deno.test("friends' packets that are out of order share a budget, and all still arrive", async () => {
  const budget = new Budget({ sharedBytes: 4 * MIB });
  let delivered = 0;

  const before = await retainedBytes();
  const queues = Array.from({ length: 10 }, () => new LosslessReceiveQueue(() => delivered++, openAccount(budget)));
  for (const queue of queues) for (let number = 1; number < 2000; number++) queue.add(number, PACKET);
  assert.ok(await retainedBytes() - before < 6 * MIB);

  for (const queue of queues) while (queue.expected < 2000) queue.add(queue.expected, PACKET);
  assert.deepEqual([delivered, budget.usedBytes], [20_000, 0]);
});

Deno.test("a friend that acknowledges nothing is queued only its part, and another can still be sent to", () => {
  const budget = new Budget({ sharedBytes: 4 * MIB });
  const queues = Array.from({ length: 20 }, () => new LosslessSendQueue(openAccount(budget)));

  for (const queue of queues) while (queue.add(PACKET, new Uint8Array(0)) !== undefined);
  assert.ok(budget.usedBytes < 5 * MIB, `${budget.usedBytes} bytes`);
  assert.ok(new LosslessSendQueue(openAccount(budget)).room > 0);
});

Deno.test("a friend's unread files share a budget, and give it back when they are dropped", async () => {
  const budget = new Budget({ sharedBytes: 6 * MIB });
  const parts = { clock: relayWorld().clock, memory: openAccount(budget) };
  const offer = { number: 0, kind: 0, size: 1e9, id: new Uint8Array(32), name: new Uint8Array(1) };
  const files = Array.from(
    { length: 8 },
    () => new IncomingTransfer({ sendLossless: () => 0 }, offer, parts, () => {}),
  );
  const streams = files.map((file) => file.accept());

  for (const file of files) {
    for (let count = 0; count < 1000 && !file.isOver; count++) file.handlePiece(new Uint8Array(PIECE_BYTES));
  }

  assert.ok(!files[0].isOver && budget.usedBytes <= 4 * MIB);
  await assert.rejects(files.at(-1).done, /more than there is memory for/);

  await Promise.allSettled(streams.map((stream) => stream.cancel()));
  assert.equal(budget.usedBytes, 0);
});

Deno.test("a relay connection queues only its part of what all clients share", () => {
  const { host } = relayWorld();
  const socket = { queued: 0, write: (bytes) => socket.queued += bytes.length };
  const keys = { key: new Uint8Array(32), sendNonce: new Uint8Array(24), receiveNonce: new Uint8Array(24) };
  const session = new RelaySession(host, socket, keys, { queueBytes: () => FULL_QUEUE_BYTES / 8 });

  while (session.trySend(16, PACKET));
  session.close();
  assert.ok(socket.queued < FULL_QUEUE_BYTES / 7, `${socket.queued} bytes`);
});

Deno.test("past the routes that a relay's clients share, each further client gets its first few", () => {
  const { connect, clock } = relayWorld();

  for (let count = 0; count < 137; count++) {
    const { client } = connect();
    for (let index = 0; index < 240; index++) client.route(new Uint8Array(32).fill(index));
  }

  const [late, early, last] = [connect(), connect(), connect()];
  late.client.route(early.key);
  for (let index = 0; index < 31; index++) late.client.route(new Uint8Array(32).fill(index));
  late.client.route(last.key);

  for (const { client } of [early, last]) client.route(late.key);
  clock.advance(1000);
  assert.deepEqual([early, last].map(({ log }) => log.some(([name]) => name === "onPeerUp")), [true, false]);
});
