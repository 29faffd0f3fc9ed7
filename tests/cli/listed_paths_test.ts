import assert from "node:assert/strict";
import { machineSecret } from "../../runtime/platform/boot.ts";
import { ROOT, User } from "../support/cli.ts";
import { Namespace } from "../support/namespace.ts";
import { mustRun } from "../support/process.ts";
import { systemTest } from "../support/system.ts";
import { dial, startService } from "../support/tunnel.ts";

Deno.test("a link that starts relayed moves to the WebSocket path in its invite", async () => {
  await using keeper = new User();
  await using server = new User();
  await using client = new User();

  // The server's proxy turns everybody away until the link is up.
  let isOpen = false;
  await using proxy = await startService((socket) => {
    if (!isOpen) return socket.destroy();
    socket.pipe(dial(port).on("error", () => {})).pipe(socket);
  });

  const placeholder = await startService();
  const { port } = placeholder;
  await placeholder[Symbol.asyncDispose]();

  const router = await keeper.start(["router", "--listen", "tcp://127.0.0.1:0"]).line();
  const behindProxy = ["--listen", `ws://127.0.0.1:${port}`, "--advertise", `ws://127.0.0.1:${proxy.port}/mesh`];
  const invite = await server.start(["share", "9", "--router", router, ...behindProxy]).line();

  const ping = client.start(["ping", invite, "-c", "300", "-i", "0.1"]);
  assert.match(await ping.line(), /relayed$/);

  isOpen = true;
  assert.match(await ping.line(/direct$/), /ws:.*\/mesh/);
});

Deno.test("two processes on one machine that meet at a router go on directly", async () => {
  await using keeper = new User();
  await using server = new User();
  await using client = new User();

  const router = ["--router", await keeper.start(["router"]).line()];
  await server.start(["share", "9", "--allow", await client.hashname(), ...router]).line();

  const ping = client.start(["ping", await server.hashname(), "-c", "100", "-i", "0.1", ...router]);
  assert.match(await ping.line(/direct$/), /udp:\/\/127\.0\.0\.1/);
});

systemTest("a network namespace is another machine", { root: true }, async () => {
  await using namespace = await Namespace.create();
  const program = `console.log((await import("${ROOT}runtime/platform/boot.ts")).machineSecret())`;
  const command = [Deno.execPath(), "eval", program];

  assert.equal((await mustRun(command)).trim(), machineSecret());
  assert.notEqual((await mustRun(command, { namespace })).trim(), machineSecret());
});
