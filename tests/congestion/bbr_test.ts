import assert from "node:assert/strict";
import { measureFairness, measureRequestsBesideBulk } from "../../bench/support/bottleneck.ts";
import { Bbr } from "../../src/congestion/bbr.ts";
import { SentPacket } from "../../src/congestion/delivery_rate.ts";
import { serveSink, upload, World } from "../support/world.ts";

// All of this runs on the virtual clock, so it depends on the algorithm and not on the machine.

function shareOfLine(conditions) {
  const world = new World({ delayMs: 20, bitsPerSecond: 10e6, ...conditions });
  const { link, server } = world.pair();
  const sinks = serveSink(server.mesh);

  upload(link, Infinity);
  world.clock.advance(6000);
  return { useful: sinks[0].received * 8 / 60e6, offered: link.carrier.sentBytes * 8 / 60e6 };
}

Deno.test("a transfer fills a bottleneck without overrunning it, whether its queue is deep or shallow", () => {
  for (const queueBytes of [1e6, 15_000]) {
    const { useful, offered } = shareOfLine({ queueBytes });
    assert.ok(useful > 0.85 && offered < 1.1, `queue ${queueBytes}: useful ${useful}, offered ${offered}`);
  }
});

Deno.test("random loss is not taken for congestion", () => {
  assert.ok(shareOfLine({ loss: 0.02 }).useful > 0.8);
  assert.ok(shareOfLine({ loss: 0.1 }).useful > 0.65);
});

Deno.test("a small request beside a bulk transfer takes under three idle round trips", () => {
  const ratio = measureRequestsBesideBulk({ seed: 1, seconds: 6 });
  assert.ok(ratio < 3, `${ratio}`);
});

Deno.test("a link that joins a busy bottleneck gets its share", () => {
  const share = measureFairness({ seed: 1, seconds: 20, bitsPerSecond: 5e6 });
  assert.ok(share > 0.35 && share < 0.65, `${share}`);
});

Deno.test("after many rounds that each stalled, a packet still leaves every round trip", () => {
  const [bbr, packet] = [new Bbr(), new SentPacket()];
  let now = 0;

  for (let round = 0; round < 30; round++) {
    bbr.onSent(packet, 100, now);
    now += round === 0 ? 10 : 2000;
    bbr.onDelivered(packet, now);
    bbr.onAcknowledged(now, round === 0 ? 10 : Infinity);
  }

  bbr.onSent(packet, 1400, now);
  assert.ok(bbr.nextSendAt <= now + 10, `${bbr.nextSendAt - now} ms`);
});
