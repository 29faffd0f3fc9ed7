/** Reliable `sock` channels with a live telehash-js 0.4.18. Its UDP half cannot run. */

import assert from "node:assert/strict";
import { once } from "node:events";
import { listeningPort, User } from "../support/cli.ts";
import { isolatedTest } from "../support/namespace.ts";
import { mustRun } from "../support/process.ts";
import { installTelehashJs, StockPeer } from "../support/telehash_js.ts";
import { dial, startService } from "../support/tunnel.ts";

await installTelehashJs();

/** telehash-js has no half-close here, so each step waits for its reply. */
async function converse(port, ...requests) {
  const socket = dial(port);
  const replies = [];

  for (const request of requests) {
    socket.write(request);
    replies.push((await once(socket, "data", { signal: AbortSignal.timeout(20_000) }))[0]);
  }

  socket.destroy();
  return String(replies.at(-1));
}

isolatedTest(import.meta, "telehash-js: sock connect, bind and accept, from either side", {}, async (test) => {
  // It reports a bind only at an address that is not on loopback.
  await mustRun([
    "sh",
    "-ec",
    "ip link add eth0 type veth peer name eth1; ip address add 10.9.0.1/24 dev eth0; ip link set eth0 up; ip link set eth1 up",
  ]);

  await using service = await startService();
  await using stock = await StockPeer.start({ ip: "10.9.0.1" });
  await using server = new User();
  await using client = new User();

  const share = server.start([
    "share",
    "--exit",
    "127.0.0.1",
    "--allow-reverse",
    "8000",
    "--allow",
    stock.hashname,
  ]);
  await share.line();

  const hashname = await stock.call("link", JSON.parse((await server.run(["id", "--json"])).stdout));
  await stock.call("allowSockets");

  await test.step("it connects through our exit", async () => {
    assert.equal(await stock.call("connect", hashname, { ip: "127.0.0.1", port: service.port }, "hello"), "hello");
  });

  await test.step("it binds our port", async () => {
    await stock.call("bind", hashname, 8000);
    await share.line(/listens on 127.0.0.1:8000/, "stderr");
    assert.equal(await converse(8000, "hello"), "hello");
  });

  await test.step("we connect through it", async () => {
    const socks = client.start(["socks", JSON.stringify(stock.json), "0"]);
    const request = Uint8Array.of(5, 1, 0, 1, 127, 0, 0, 1, service.port >> 8, service.port & 255);

    assert.equal(await converse(await listeningPort(socks), Uint8Array.of(5, 1, 0), request, "hello"), "hello");
  });

  await test.step("we bind its port", async () => {
    await using other = new User();
    const forward = other.start([
      "forward",
      JSON.stringify(stock.json),
      "--reverse",
      `8001:${service.port}`,
    ]);

    assert.equal(await forward.line(), "listening on 10.9.0.1:8001");
    assert.equal(await converse(8001, "hello"), "hello");
  });
});
