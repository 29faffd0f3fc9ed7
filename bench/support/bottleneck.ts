/** What congestion control does at a simulated bottleneck: 20 Mbit/s, a 40 ms round trip, and a queue of 400 ms. */

import { pattern, serveSink, Transfer, upload, World } from "../../tests/support/world.ts";

interface Trial {
  seed: number;
  seconds: number;
  bitsPerSecond?: number;
}

const ROUND_TRIP_MS = 40;
const REQUEST_BYTES = 100;
const REQUEST_INTERVAL_MS = 37;

function bottleneck({ seed, bitsPerSecond = 20e6 }: Trial): World {
  return new World({ seed, delayMs: ROUND_TRIP_MS / 2, jitterMs: 0.2, bitsPerSecond, queueBytes: bitsPerSecond / 20 });
}

/** The 95th percentile of a small request's round trip beside a bulk upload on the same link, in idle round trips. */
export function measureRequestsBesideBulk(trial: Trial): number {
  const world = bottleneck(trial);
  const { link, server } = world.pair();
  const channel = link.openReliable({ type: "echo" });
  const replies = new Transfer(channel, Infinity, { isWriting: false });
  let sent = 0;

  function request(): number {
    world.clock.advance(REQUEST_INTERVAL_MS);
    channel.write(pattern(sent, REQUEST_BYTES));
    sent += REQUEST_BYTES;
    return world.clock.runUntil(() => replies.received === sent);
  }

  world.clock.advance(1000);
  const idleMs = request();

  serveSink(server.mesh);
  upload(link, Infinity);

  const times: number[] = [];
  for (const end = world.clock.now() + trial.seconds * 1000; world.clock.now() < end;) times.push(request());
  return times.sort((left, right) => left - right)[Math.floor(times.length * 0.95)] / idleMs;
}

/** The share of the bottleneck that a second link gets from the moment it joins, 3 s after the first. */
export function measureFairness(trial: Trial): number {
  const world = bottleneck(trial);
  const host = world.host();

  const [first, second] = [1, 2].map((port) => {
    const server = world.peer();
    return { sinks: serveSink(server.mesh), link: world.link(world.peer({ host, port }), server) };
  });

  upload(first.link, Infinity);
  world.clock.advance(3000);
  const headStart = first.sinks[0].received;

  upload(second.link, Infinity);
  world.clock.advance(trial.seconds * 1000);
  return second.sinks[0].received / (second.sinks[0].received + first.sinks[0].received - headStart);
}
