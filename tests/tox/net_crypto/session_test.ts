import assert from "node:assert/strict";
import { dataView } from "../../../src/base/bytes.ts";
import { MAX_QUEUED_PACKETS } from "../../../src/tox/net_crypto/send_queue.ts";
import { ToxWorld } from "../../support/tox_world.ts";

function connectedPair(options = {}, seed = 1) {
  const world = new ToxWorld({ size: 8, seed, settleMs: 1000 });
  const ends = [0, 1].map(() => world.add({ ...options, relays: options.udp === false ? world.bootstrapNodes : [] }));
  const sides = world.befriend(...ends);

  world.clock.runUntil(sides.areOnline, 10_000);
  return { world, ends, sides };
}

/** Sends numbered packets as fast as there is room, checks their order, and returns the virtual time that it took. */
function transfer(world, [sender, receiver], count, size = 1373) {
  const packet = new Uint8Array(size).fill(160);
  let sent = 0;
  let received = 0;
  let last;

  receiver.listener.onPacket = (arrived) => {
    assert.equal(arrived.length, size);
    assert.equal(dataView(arrived).getUint32(1), received++);
  };

  sender.listener.onAcknowledged = () => {
    while (sent < count && sender.connection.room > 0) {
      dataView(packet).setUint32(1, sent++);
      last = sender.connection.sendLossless(packet);
    }
  };

  sender.listener.onAcknowledged();
  const timeMs = world.clock.runUntil(() => sent === count && sender.connection.isAcknowledged(last), 120_000);

  assert.equal(received, count);
  return timeMs;
}

Deno.test("lossless packets arrive once and in order through loss, repeats and reordering", () => {
  for (let seed = 1; seed <= 5; seed++) {
    const { world, sides } = connectedPair({}, seed);
    Object.assign(world.network.conditions, { loss: 0.2, duplication: 0.1, reordering: 0.1, jitterMs: 5 });

    transfer(world, sides, 1000, 100 + seed);
  }
});

Deno.test("a transfer fills most of a slow line, with and without loss", () => {
  for (const loss of [0, 0.02]) {
    const { world, ends, sides } = connectedPair();
    ends[0].host.conditions = { bitsPerSecond: 20e6, queueBytes: 100_000, loss };

    const bitsPerSecond = 5000 * 1373 * 8000 / transfer(world, sides, 5000);
    assert.ok(bitsPerSecond > 15e6, `${bitsPerSecond} bit/s at a loss of ${loss}`);
  }
});

Deno.test("the nonce window moves on past 65,536 packets", () => {
  const { world, sides } = connectedPair();
  transfer(world, sides, 70_000, 5);
});

Deno.test("a transfer goes through a relay, and on through another when that one fails", () => {
  const { world, ends, sides } = connectedPair({ udp: false });
  ends[0].host.conditions = { bitsPerSecond: 10e6 };

  let busiest;
  world.network.filter = ({ sender, to, bytes }) => {
    if (sender === ends[0].host && bytes.length > 1300) busiest = to.ip;
    return true;
  };

  world.clock.after(700, () => world.members.find(({ host }) => host.ip === busiest).host.crash());
  assert.ok(transfer(world, sides, 1500) > 700);
  assert.equal(sides[0].connection.directAddress, undefined);
});

Deno.test("lossy packets are not repeated, and do not wait for lossless ones", () => {
  const { world, sides: [sender, receiver] } = connectedPair();
  world.network.filter = ({ bytes }) => bytes.length < 1000;

  sender.connection.sendLossless(new Uint8Array(1300).fill(160));
  assert.ok(sender.connection.sendLossy(new Uint8Array(1300).fill(200)));
  assert.ok(sender.connection.sendLossy(Uint8Array.of(201), Uint8Array.of(7)));
  world.clock.advance(1000);
  assert.deepEqual(receiver.packets, [Uint8Array.of(201, 7)]);

  world.network.filter = () => true;
  world.clock.advance(5000);
  assert.deepEqual(receiver.packets.map(([id]) => id), [201, 160]);
});

Deno.test("the queue has a limit, and ids and lengths are checked", () => {
  const { sides: [{ connection }] } = connectedPair();

  assert.throws(() => connection.sendLossless(Uint8Array.of(255)), /id 255/);
  assert.throws(() => connection.sendLossy(Uint8Array.of(160)), /id 160/);
  assert.throws(() => connection.sendLossless(Uint8Array.of(160), new Uint8Array(1373)), /1374 bytes/);

  for (let count = 0; count < MAX_QUEUED_PACKETS; count++) connection.sendLossless(Uint8Array.of(160));
  assert.equal(connection.room, 0);
  assert.equal(connection.sendLossless(Uint8Array.of(160)), undefined);
});

Deno.test("a packet that is queued just before the last release still arrives", () => {
  const { world, sides: [leaver, stayer] } = connectedPair();

  leaver.connection.sendLossless(Uint8Array.of(160));
  leaver.connection.release();
  world.clock.advance(100);

  assert.deepEqual(stayer.packets, [Uint8Array.of(160)]);
  assert.equal(stayer.connection.isOnline, false);
});
