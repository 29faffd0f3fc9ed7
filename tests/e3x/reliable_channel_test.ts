import assert from "node:assert/strict";
import { cborPayload } from "../../src/e3x/cbor_payload.ts";
import { MAX_INCOMING_CHANNELS } from "../../src/e3x/channel_table.ts";
import { lobPayload } from "../../src/e3x/lob_payload.ts";
import { assertEchoed, echo, pattern, serveSink, Transfer, upload, World } from "../support/world.ts";

const ROUGH = { loss: 0.1, duplication: 0.05, reordering: 0.2, jitterMs: 4, delayMs: 15 };

/** Records the frames that a link's channels are given. */
function watchFrames(link) {
  const frames = [];
  const receive = link.channels.receive.bind(link.channels);

  link.channels.receive = (frame, ...rest) => {
    frames.push({ seq: frame.seq, ack: frame.ack, miss: [...frame.miss.subarray(0, frame.missCount)] });
    return receive(frame, ...rest);
  };

  return frames;
}

for (const [name, payload] of [["CBOR", undefined], ["LOB", lobPayload]]) {
  Deno.test(`bytes arrive intact and in order at 10% loss with reordering and duplicates, as ${name}`, () => {
    for (let seed = 1; seed <= 5; seed++) {
      const world = new World({ ...ROUGH, seed });
      const { link, server } = world.pair({ payload });

      assertEchoed(world, echo(link, 600_000), 20_000);
      assert.equal(link.session.format.z, payload ? 0 : 1);
      assert.ok(server.mesh.drops.get("replayed") > 0);
    }
  });
}

Deno.test("a client that half-closes still gets the whole reply", () => {
  const world = new World(ROUGH);
  const { link, server } = world.pair();

  server.mesh.handleReliable("late", (_link, channel) => {
    channel.accept();
    channel.onReadable = () => {
      channel.consume(channel.read());
      world.clock.after(200_000, () => new Transfer(channel, 300_000));
    };
  });

  const transfer = new Transfer(link.openReliable({ type: "late" }), 0);
  world.clock.runUntil(() => transfer.isClosed);
  assert.deepEqual([transfer.error, transfer.received, transfer.hasEnded], [undefined, 300_000, true]);
});

Deno.test("a reset reaches a peer that only reads, even if it is lost at first", () => {
  const world = new World();
  const { link, server } = world.pair();
  const sinks = serveSink(server.mesh);
  const channel = link.openReliable({ type: "sink" });
  world.clock.advance(5000);

  world.filter = () => false;
  channel.fail("broken\u001b[2J");
  world.clock.advance(500);
  world.filter = () => true;

  world.clock.runUntil(() => sinks[0].isClosed, 2000);
  assert.deepEqual([sinks[0].error.code, sinks[0].error.message], ["RESET", "broken\\u001b[2J"]);
  assert.equal(sinks[0].hasEnded, false);
});

Deno.test("the end counts as consumed only once the peer's application has read everything", () => {
  const world = new World();
  const { link, server } = world.pair();
  const sinks = serveSink(server.mesh);
  const channel = link.openReliable({ type: "sink" });
  world.clock.runUntil(() => sinks.length === 1);
  sinks[0].isReading = false;

  const transfer = new Transfer(channel, 5000);
  world.clock.advance(300_000);
  assert.equal(transfer.isClosed, false);

  sinks[0].isReading = true;
  sinks[0].read();
  world.clock.runUntil(() => transfer.isClosed, 50);
  assert.deepEqual([transfer.error, sinks[0].received], [undefined, 5000]);
});

Deno.test("an unknown channel type is refused within one round trip", () => {
  const world = new World();
  const transfer = new Transfer(world.pair().link.openReliable({ type: "nonsense" }), 10);

  world.clock.runUntil(() => transfer.isClosed, 11);
  assert.deepEqual([transfer.error.code, transfer.error.message], ["REFUSED", "unknown type"]);
});

Deno.test("an open that is never accepted times out at both ends", () => {
  const world = new World();
  const { link, server } = world.pair();
  let held;
  server.mesh.handleReliable("held", (_link, channel) => held = channel);

  const transfer = new Transfer(link.openReliable({ type: "held" }), 10);
  const elapsedMs = world.clock.runUntil(() => transfer.isClosed);
  world.clock.advance(100);
  assert.deepEqual([Math.round(elapsedMs / 1000), transfer.error.code, held.state], [30, "TIMED_OUT", "ended"]);
});

Deno.test("of 200 channels, one that stalls and one that is reset delay no other", () => {
  const timeFor = (hasTrouble) => {
    const world = new World({ bitsPerSecond: 100e6 });
    const { link } = world.pair();

    if (hasTrouble) {
      echo(link, Infinity).isReading = false;
      const doomed = echo(link, Infinity);
      world.clock.advance(100);
      doomed.channel.fail("gone");
    }

    world.clock.advance(2000);
    const transfers = Array.from({ length: 200 }, () => echo(link, 20_000));
    return transfers.reduce((total, transfer) => total + assertEchoed(world, transfer), 0);
  };

  assert.ok(timeFor(true) < 1.25 * timeFor(false));
});

Deno.test("a reader that stops soon stops the writer, and can carry on much later", () => {
  const world = new World();
  const { link, server } = world.pair();
  const sinks = serveSink(server.mesh);
  const transfer = upload(link, 3_000_000);
  world.clock.runUntil(() => sinks.length === 1);
  sinks[0].isReading = false;

  world.clock.advance(1000);
  const written = transfer.written;
  world.clock.advance(600_000);
  assert.ok(written < 200_000 && transfer.written === written, `${written}, then ${transfer.written}`);

  // The window update is lost too.
  world.filter = () => false;
  sinks[0].isReading = true;
  sinks[0].read();
  world.clock.advance(100);
  world.filter = () => true;

  world.clock.runUntil(() => transfer.isClosed, 4000);
  assert.deepEqual([transfer.error, sinks[0].received], [undefined, 3_000_000]);
});

Deno.test("any one lost packet is mended within a few round trips, even the last", () => {
  const timeWithLoss = (lostIndex) => {
    const world = new World({ delayMs: 10 });
    const { link } = world.pair();
    assertEchoed(world, echo(link, 20_000));
    world.clock.advance(5000);

    let index = 0;
    world.filter = () => index++ !== lostIndex;
    return [assertEchoed(world, echo(link, 20_000)), index];
  };

  const [cleanMs, packets] = timeWithLoss(-1);
  for (let index = 0; index < packets; index++) {
    assert.ok(timeWithLoss(index)[0] < cleanMs + 5 * 20, `losing packet ${index} of ${packets}`);
  }
});

Deno.test("miss lists the gaps, then the first unseen seq, then the window's edge, all as deltas", () => {
  const world = new World();
  const { link, server } = world.pair();
  serveSink(server.mesh);
  const channel = link.openReliable({ type: "sink" });
  world.clock.advance(1000);

  const frames = watchFrames(link);
  let seq = 1;
  world.filter = ({ sender }) => sender === server.host || ![3, 4, 6].includes(++seq);

  for (let index = 0; index < 7; index++) channel.writeMessage(pattern(index, 1), undefined);
  world.clock.runUntil(() => frames.some(({ miss }) => miss.length === 5));
  assert.deepEqual(frames.at(-1), { seq: 0, ack: 2, miss: [1, 1, 2, 3, 58] });
});

Deno.test("more losses than one ack can list are still mended quickly", () => {
  const world = new World({ delayMs: 25, bitsPerSecond: 400e6, queueBytes: 8e6 });
  const { link, server } = world.pair();
  const sinks = serveSink(server.mesh);
  const transfer = upload(link, 16_000_000);
  world.clock.runUntil(() => link.flow.congestion.inFlight > 2_000_000);

  let index = 0;
  world.filter = ({ sender }) => sender === server.host || ++index > 1500 || index % 2 === 0;
  world.clock.runUntil(() => transfer.isClosed, 1500);
  assert.deepEqual([transfer.error, sinks[0].received], [undefined, 16_000_000]);
});

Deno.test("a peer cannot hold more channels open than the limit", () => {
  const world = new World();
  const { link } = world.pair();
  world.clock.advance(1000);

  const channels = Array.from({ length: MAX_INCOMING_CHANNELS + 1 }, () => link.openReliable({ type: "echo" }));
  world.clock.runUntil(() => channels.at(-1).state !== "opening");
  assert.equal(channels.filter(({ state }) => state === "open").length, MAX_INCOMING_CHANNELS);
  assert.match(channels.at(-1).error.message, /more than 4096 channels/);
});

Deno.test("a window cannot be filled with huge heads", () => {
  for (const payload of [cborPayload, lobPayload]) {
    const world = new World();
    const { server, link } = world.pair({ payload });
    const heads = [];

    server.mesh.handleReliable("heads", (_link, channel) => {
      channel.onReadable = () => heads.push(channel.read().head.text.length);
      channel.accept();
    });

    const channel = link.openReliable({ type: "heads" });
    for (const length of [1000, 60_000]) channel.writeMessage(new Uint8Array(1), { text: "x".repeat(length) });

    world.clock.advance(100);
    assert.deepEqual([heads, server.mesh.drops.get("oversized") > 0], [[1000], true]);
  }
});
