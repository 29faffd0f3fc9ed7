/**
 * `deno task soak [MINUTES]`: keeps a real `share` and `forward` busy on loopback with connections, resets, bulk data
 * and passing peers, and fails unless their memory and descriptors stay flat. Linux only.
 */

import { randomBytes } from "node:crypto";
import { User } from "../tests/support/cli.ts";
import { dial, exchange, startService, startTunnel } from "../tests/support/tunnel.ts";
import { descriptorCount, residentMib } from "../tests/support/usage.ts";

const SAMPLES = 20;
const CONNECTIONS_AT_ONCE = 20;
const PAUSE_MS = 250;

/** The garbage collector moves the figure by about this much. */
const MEMORY_SLACK_MIB = 15;
const DESCRIPTOR_SLACK = 2;

const minutes = Number(Deno.args[0] ?? 10);
const [small, large] = [randomBytes(3000), randomBytes(2_000_000)];

await using service = await startService();
await using tunnel = await startTunnel(service.port);
let connections = 0;

async function round(): Promise<void> {
  const doomed = dial(tunnel.port).on("error", () => {});
  doomed.write(large);

  await Promise.all(Array.from({ length: CONNECTIONS_AT_ONCE }, async (_, index) => {
    const request = index === 0 ? large : small;
    if (!request.equals(await exchange(tunnel.port, request))) throw new Error("An echo came back changed");
  }));

  doomed.resetAndDestroy();
  connections += CONNECTIONS_AT_ONCE + 1;
  await new Promise((resolve) => setTimeout(resolve, PAUSE_MS));

  // The test service remembers its sockets, which is not what is being measured.
  service.sockets.splice(0, service.sockets.length - 10 * CONNECTIONS_AT_ONCE);
}

async function passingPeer(): Promise<void> {
  await using guest = new User();
  const invite = (await tunnel.server.run(["invite"])).stdout.trim();
  const { stdout } = await guest.run(["pipe", invite, "service"], { input: "hello" });
  if (stdout !== "hello") throw new Error("A new peer was not served");
}

const samples: number[][] = [];
console.log("minute  connections  share MiB  forward MiB  share descriptors  forward descriptors");

for (const startedAt = performance.now(); samples.length < SAMPLES;) {
  const minute = minutes * (samples.length + 1) / SAMPLES;
  while (performance.now() - startedAt < minute * 60_000) await round();
  await passingPeer();

  const pids = [tunnel.share.pid, tunnel.forward.pid];
  samples.push([...pids.map(residentMib), ...pids.map(descriptorCount)]);
  console.log([minute.toFixed(1), connections, ...samples.at(-1)!.map(Math.round)].join("\t"));
}

/** The first quarter is left for warming up. */
function peak(quarter: number, column: number): number {
  return Math.max(...samples.slice(quarter * SAMPLES / 4, (quarter + 1) * SAMPLES / 4).map((row) => row[column]));
}

const slack = [MEMORY_SLACK_MIB, MEMORY_SLACK_MIB, DESCRIPTOR_SLACK, DESCRIPTOR_SLACK];
const isFlat = slack.every((allowed, column) => peak(3, column) <= peak(1, column) + allowed);

console.log(isFlat ? "Flat: the last quarter's peaks match the second's." : "NOT FLAT");
Deno.exitCode = isFlat ? 0 : 1;
