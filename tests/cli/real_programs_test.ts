import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { listeningPort, User } from "../support/cli.ts";
import { isolatedTest } from "../support/namespace.ts";
import { run } from "../support/process.ts";
import { SSH, startSshServer } from "../support/ssh_server.ts";
import { systemTest } from "../support/system.ts";
import { startTunnel } from "../support/tunnel.ts";

isolatedTest(import.meta, "ssh works through forward, and through pipe as its ProxyCommand", SSH, async () => {
  await using server = new User();
  await using client = new User();
  await using sshd = await startSshServer(server.folder);

  const invite = await server.start(["share", "ssh=22"]).line();
  assert.match(invite, /^link:\/\/127\.0\.0\.1:42424\/\?cs3a=/);

  const forward = client.start(["forward", invite, "2222:ssh"]);
  assert.equal(await forward.line(), "listening on 127.0.0.1:2222");

  const proxy = client.command(["pipe", invite, "ssh"]).map((word) => `'${word}'`).join(" ");
  const input = randomBytes(1_000_000);

  for (const way of [["-p2222", "localhost"], [`-oProxyCommand=${proxy}`, "server"]]) {
    const { code, bytes, stderr } = await run([...sshd.ssh, ...way, "cat; exit 7"], { input });

    assert.equal(code, 7, stderr);
    assert.ok(input.equals(bytes));
    assert.doesNotMatch(stderr, /hashmesh/);
  }
});

systemTest("curl uploads and downloads through forward", { packages: ["curl"] }, async () => {
  const address = { hostname: "127.0.0.1", port: 0, onListen() {} };
  await using web = Deno.serve(address, async (request) => new Response((await request.bytes()).reverse()));
  await using tunnel = await startTunnel(web.addr.port);

  // A saved name does in place of the invite.
  await tunnel.client.run(["peers", "name", tunnel.invite, "web-server"]);
  const byName = await listeningPort(tunnel.client.start(["forward", "web-server", "0:service"]));

  for (const port of [tunnel.port, byName]) {
    const input = randomBytes(3_000_000);
    const curl = ["curl", "-sS", "--noproxy", "*", "--data-binary", "@-", `http://127.0.0.1:${port}/`];
    const { code, bytes, stderr } = await run(curl, { input });

    assert.equal(code, 0, stderr);
    assert.ok(input.equals(bytes.reverse()));
  }
});
