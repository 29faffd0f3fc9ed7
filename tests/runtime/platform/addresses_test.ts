import assert from "node:assert/strict";
import { mustRun } from "../../support/process.ts";

const PROGRAM = `
  import { systemNetwork } from "${import.meta.resolve("../../../runtime/platform/network.ts")}";

  const network = await systemNetwork();
  const before = network.addresses();
  const held = [];

  try {
    while (true) held.push(Deno.openSync("/dev/null"));
  } catch {
    console.log(JSON.stringify([before, network.addresses()]));
  }
`;

// Timers ask for them, and strangers' connections can use up the descriptors.
Deno.test("our addresses are still known when no descriptor is free", async () => {
  const command = ["sh", "-c", 'ulimit -n 256 && exec "$@"', "sh", Deno.execPath(), "eval", PROGRAM];
  const [before, after] = JSON.parse(await mustRun(command));

  assert.ok(before.length > 0);
  assert.deepEqual(after, before);
});
