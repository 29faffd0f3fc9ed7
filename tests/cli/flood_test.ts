import assert from "node:assert/strict";
import { once } from "node:events";
import { ROOT } from "../support/cli.ts";
import { start } from "../support/process.ts";
import { dial, startService, startTunnel } from "../support/tunnel.ts";
import { residentMib } from "../support/usage.ts";

const SECONDS = 12;

Deno.test({
  name: "through 10,000 junk and forged packets a second, a tunnel never pauses for a second and memory levels off",
  ignore: Deno.build.os !== "linux",
}, async () => {
  await using service = await startService();
  await using tunnel = await startTunnel(service.port);
  const client = dial(tunnel.port).on("error", () => {});

  await using flood = start([
    Deno.execPath(),
    "run",
    "-A",
    `${ROOT}tests/support/flood.ts`,
    tunnel.invite,
    `${SECONDS}`,
  ]);
  await flood.line(/flooding/);

  const startedAt = performance.now();
  const memory = [];
  let longestMs = 0;

  while (flood.isRunning) {
    const sentAt = performance.now();
    client.write("x");
    await once(client, "data");

    longestMs = Math.max(longestMs, performance.now() - sentAt);
    memory[Math.floor((sentAt - startedAt) / 1000)] ??= residentMib(tunnel.share.pid);
    await new Promise((resolve) => setTimeout(resolve, 5));
  }

  client.destroy();
  assert.deepEqual(JSON.parse(await flood.line()), { sent: SECONDS * 10_000, answers: 0 });
  assert.ok(longestMs < 1000, `paused for ${longestMs} ms`);

  // Keeping even 500 bytes of each packet in the second half would show. The heap's own growth is over by then.
  assert.ok(memory.at(-1) - memory[SECONDS / 2] < 30, `MiB by the second: ${memory.map(Math.round)}`);

  const { drops } = JSON.parse((await tunnel.server.run(["status", "--json"])).stdout);
  for (const reason of ["junk", "unknown_token", "unreadable_handshake", "stranger"]) {
    assert.ok(drops[reason] > 0, reason);
  }
});
