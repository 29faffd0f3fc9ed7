import assert from "node:assert/strict";
import { concatBytes } from "../../../src/base/bytes.ts";
import { MAX_BUFFERED_BYTES } from "../../../src/tox/messenger/incoming.ts";
import { Packet, PIECE_BYTES } from "../../../src/tox/messenger/packets.ts";
import { assertSameBytes, MessengerWorld, pattern, readAll, streamOf } from "../../support/messengers.ts";

function setUp() {
  const world = new MessengerWorld();
  const [alice, bob] = world.pair();

  function offer(file) {
    const sent = alice.friend.sendFile({ name: "file", ...file });
    world.clock.runUntil(() => bob.events.file.length > 0);
    return [sent, bob.events.file.shift().file];
  }

  return { world, clock: world.clock, alice, bob, offer };
}

Deno.test("files around the size of a piece arrive whole, with a size and without, through loss", async () => {
  const { world, clock, offer } = setUp();
  world.network.conditions = { delayMs: 20, loss: 0.05, reordering: 0.1 };

  for (const length of [0, 1, PIECE_BYTES - 1, PIECE_BYTES, PIECE_BYTES + 1, 2 * PIECE_BYTES, 300_000]) {
    for (const size of [length, undefined]) {
      const [sent, received] = offer({ size, source: streamOf(pattern(length), size ? 50_000 : 700) });
      const [bytes] = await clock.run(Promise.all([readAll(received.accept()), sent.done, received.done]));

      assert.equal(received.size, size);
      assertSameBytes(bytes, pattern(length));
    }
  }
});

Deno.test("a file is taken up from an offset, whether or not its source can seek", async () => {
  const { clock, offer } = setUp();
  const content = pattern(200_000);

  for (const source of [streamOf(content), (offset) => streamOf(content.subarray(offset))]) {
    const [, received] = offer({ size: content.length, source });

    assert.throws(() => received.accept({ offset: content.length }), RangeError);
    assertSameBytes(await clock.run(readAll(received.accept({ offset: 123_456 }))), content.subarray(123_456));
  }
});

Deno.test("a transfer that both sides paused goes on only when both resume", async () => {
  const { clock, offer } = setUp();
  const [sent, received] = offer({ size: 100_000, source: streamOf(pattern(100_000)) });

  sent.pause();
  received.pause();
  const bytes = readAll(received.accept());

  await clock.run(clock.sleep(1000));
  received.resume();
  await clock.run(clock.sleep(1000));
  assert.deepEqual([received.position, received.isPaused], [0, true]);

  sent.resume();
  assertSameBytes(await clock.run(bytes), pattern(100_000));
});

Deno.test("a reader that falls behind stops the sender's source, and then gets everything", async () => {
  const { clock, offer } = setUp();
  const content = pattern(24_000_000);
  const [sent, received] = offer({ size: content.length, source: streamOf(content) });
  const stream = received.accept();

  await clock.run(clock.sleep(10_000));
  assert.ok(sent.isPaused && sent.position < 16_000_000, `it sent ${sent.position} bytes`);

  assertSameBytes(await clock.run(readAll(stream)), content);
});

Deno.test("a sender that ignores the pause is cut off", async () => {
  const { clock, alice, bob, offer } = setUp();
  const [, received] = offer({ source: new ReadableStream() });

  received.accept();
  while (received.position <= MAX_BUFFERED_BYTES) received.handlePiece(new Uint8Array(PIECE_BYTES));

  await assert.rejects(received.done, /went on sending/);
  await clock.run(alice.friend.send("still there"));
  assert.equal(bob.events.message.length, 1);
});

Deno.test("refusing, cancelling and a failing source each end both sides, and free the source", async () => {
  const { clock, offer } = setUp();
  let cancelled = 0;
  const endless = () => new ReadableStream({ cancel: () => void cancelled++ });

  let [sent, received] = offer({ source: endless() });
  received.cancel();
  await assert.rejects(clock.run(sent.done), { code: "REFUSED" });

  [sent, received] = offer({ source: endless() });
  await received.accept().cancel();
  await assert.rejects(clock.run(sent.done), { code: "RESET" });
  assert.equal(cancelled, 2);

  [sent, received] = offer({ source: () => Promise.reject(new Error("no disk")) });
  await assert.rejects(clock.run(readAll(received.accept())), { code: "RESET" });
  await assert.rejects(sent.done, /no disk/);

  [sent, received] = offer({ size: 5000, source: streamOf(pattern(4000)) });
  await assert.rejects(clock.run(readAll(received.accept())), { code: "RESET" });
  await assert.rejects(sent.done, /after 4000 of 5000 bytes/);
});

Deno.test("a file that stops short of its size is a failure", async () => {
  const { clock, alice, bob, offer } = setUp();
  const [, received] = offer({ size: 5000, source: new ReadableStream() });
  const bytes = readAll(received.accept());

  alice.node.friends.connect(bob.tox.toProfile().keys.publicKey, {}).sendLossless(
    Uint8Array.of(Packet.FILE_DATA, 0, 7),
  );
  await assert.rejects(clock.run(bytes), /after 1 of 5000 bytes/);
});

Deno.test("a file that runs past its size is cut there", async () => {
  const { clock, alice, bob, offer } = setUp();
  const [, received] = offer({ size: 5, source: new ReadableStream() });
  const bytes = readAll(received.accept());

  alice.node.friends.connect(bob.tox.toProfile().keys.publicKey, {}).sendLossless(
    Uint8Array.of(Packet.FILE_DATA, 0),
    pattern(100),
  );
  assertSameBytes(await clock.run(bytes), pattern(100).subarray(0, 5));
});

Deno.test("when the friend vanishes, the stream gives what had arrived and then fails", async () => {
  const { world, alice, offer } = setUp();
  const content = pattern(10 * PIECE_BYTES);
  const [, received] = offer({ source: new ReadableStream({ start: (controller) => controller.enqueue(content) }) });
  const stream = received.accept();

  await world.until(() => received.position === content.length);
  alice.host.crash();
  await assert.rejects(world.clock.run(received.done), { code: "RESET" });

  const chunks = [];
  await assert.rejects(stream.pipeTo(new WritableStream({ write: (chunk) => void chunks.push(chunk) })), /offline/);
  assertSameBytes(concatBytes(...chunks), content);
});

Deno.test("256 files travel at once, and their numbers are used again", async () => {
  const { clock, alice, bob } = setUp();
  const send = (length) =>
    alice.friend.sendFile({ name: `${length}`, size: length, source: streamOf(pattern(length)) });
  const copies = [];
  bob.tox.on("file", ({ file }) => copies.push(readAll(file.accept())));

  const transfers = Array.from({ length: 256 }, (_, index) => send(index * 20));
  assert.throws(() => send(1), /256 are already/);

  await clock.run(Promise.all(transfers.map(({ done }) => done)));
  await clock.run(send(256 * 20).done);

  assert.equal(copies.length, 257);
  for (const [index, copy] of copies.entries()) assertSameBytes(await clock.run(copy), pattern(index * 20));
});
