import assert from "node:assert/strict";
import { once } from "node:events";
import { listeningPort, ROOT, User } from "../support/cli.ts";
import { start } from "../support/process.ts";
import { dial, startService } from "../support/tunnel.ts";
import { residentMib } from "../support/usage.ts";

const SECONDS = 12;

/** By then the bounded tables are full, and the code is compiled. */
const WARM_UP_MS = 5000;

Deno.test({
  name: "through 10,000 junk and forged packets a second, a tunnel never pauses for a second and memory levels off",
  ignore: Deno.build.os !== "linux",
}, async () => {
  await using service = await startService();
  await using server = new User();
  await using guest = new User();

  const meter = ["--v8-flags=--expose-gc", `--preload=${ROOT}tests/support/memory_meter.ts`];
  await using share = start(server.command(["share", `echo=${service.port}`]).toSpliced(2, 0, ...meter));
  const invite = await share.line();
  const client = dial(await listeningPort(guest.start(["forward", invite, "0:echo"]))).on("error", () => {});

  // Resident memory follows the garbage collector's moods for half a minute, and would hide a small leak.
  async function retainedMib() {
    share.signal("SIGUSR2");
    return parseFloat((await share.line(/^retained /, "stderr")).split(" ")[1]);
  }

  await using flood = start([Deno.execPath(), "run", "-A", `${ROOT}tests/support/flood.ts`, invite, `${SECONDS}`]);
  await flood.line(/flooding/);

  const startedAt = performance.now();
  let [longestMs, peakMib] = [0, 0];
  let warmMib;

  while (flood.isRunning) {
    const sentAt = performance.now();
    client.write("x");
    await once(client, "data");

    longestMs = Math.max(longestMs, performance.now() - sentAt);
    peakMib = Math.max(peakMib, residentMib(share.pid));
    if (sentAt - startedAt > WARM_UP_MS) warmMib ??= await retainedMib();
    await new Promise((resolve) => setTimeout(resolve, 5));
  }

  client.destroy();
  assert.deepEqual(JSON.parse(await flood.line()), { sent: SECONDS * 10_000, answers: 0 });
  assert.ok(longestMs < 1000, `paused for ${longestMs} ms`);

  // Keeping even 50 bytes of each later packet would show.
  const finalMib = await retainedMib();
  assert.ok(finalMib - warmMib < 3 && peakMib < 200, `retained ${warmMib}, then ${finalMib}; resident ${peakMib} MiB`);

  const { drops } = JSON.parse((await server.run(["status", "--json"])).stdout);
  for (const reason of ["junk", "unknown_token", "unreadable_handshake", "stranger"]) {
    assert.ok(drops[reason] > 0, reason);
  }
});
