import assert from "node:assert/strict";
import dgram from "node:dgram";
import { once } from "node:events";
import { User } from "../support/cli.ts";
import { isolatedTest } from "../support/namespace.ts";
import { eventually } from "../support/process.ts";
import { dial, echoes, readAll, startService, startTunnel } from "../support/tunnel.ts";

/** Stands in front of a UDP port for one client, and counts what passes each way. */
async function tap(port: number) {
  const socket = dgram.createSocket("udp4");
  const counts = { sent: 0, answered: 0 };
  let clientPort = 0;

  socket.on("message", (bytes, from) => {
    if (from.port !== port) clientPort = from.port;
    counts[from.port === port ? "answered" : "sent"]++;
    socket.send(bytes, from.port === port ? clientPort : port, "127.0.0.1");
  });

  await once(socket.bind(0, "127.0.0.1"), "listening");
  return { counts, port: socket.address().port, [Symbol.dispose]: () => void socket.close() };
}

isolatedTest(import.meta, "no invite, or a used, expired or revoked one, gets no packet back", {}, async () => {
  await using service = await startService();
  await using server = new User();
  await using former = new User();

  const used = await server.start(["share", `echo=${service.port}`, "--listen", "udp://127.0.0.1:4000"]).line();
  const invite = async (...args: string[]) => (await server.run(["invite", ...args])).stdout.trim();
  const [expired, withdrawn, good] = await Promise.all([invite("--expires", "1ms"), invite(), invite()]);

  async function attempt(uri: string, timeout: string, user?: User) {
    await using stranger = new User();
    using watcher = await tap(4000);

    const args = ["pipe", uri.replace(":4000/", `:${watcher.port}/`), "echo", "--timeout", timeout];
    return { ...await (user ?? stranger).run(args, { input: "hello" }), ...watcher.counts, port: watcher.port };
  }

  assert.equal((await former.run(["ping", used, "-c", "1"])).code, 0);
  assert.equal((await server.run(["revoke", await former.hashname()])).code, 0);
  assert.equal((await server.run(["revoke", withdrawn])).code, 0);

  const refused = await Promise.all([
    attempt(used.split("&invite=")[0], "1"),
    attempt(used, "1"),
    attempt(expired, "1"),
    attempt(withdrawn, "1"),
    attempt(used, "1", former),
  ]);

  for (const { code, stdout, stderr, sent, answered, port } of refused) {
    assert.deepEqual({ code, stdout, answered }, { code: 1, stdout: "", answered: 0 });
    assert.ok(sent > 0);
    assert.match(stderr, new RegExp(`No answer .* in 1 s\\. Tried .*udp://127.0.0.1:${port}.*firewall`));
  }

  assert.match(refused[0].stderr, /has no invite in it.*quotes/);
  assert.match(refused[1].stderr, /used, expired or revoked/);
  assert.equal(service.sockets.length, 0);

  // The same way in, with a good invite, shows that the tap can see answers.
  const admitted = await attempt(good, "20");
  assert.equal(admitted.stdout, "hello");
  assert.ok(admitted.answered > 0);
});

Deno.test("revoke cuts a live link off", async () => {
  await using service = await startService();
  await using tunnel = await startTunnel(service.port);

  const client = dial(tunnel.port);
  client.write("hello");
  await once(client, "data");
  const resets = [client, service.sockets[0]].map((socket) => assert.rejects(readAll(socket), { code: "ECONNRESET" }));

  await tunnel.server.run(["revoke", await tunnel.client.hashname()]);
  await Promise.all(resets);
  assert.match((await tunnel.server.run(["peers"])).stdout, /revoked/);
});

Deno.test("a linked peer is told at once of a service that is unknown, not granted or not running", async () => {
  await using service = await startService();
  await using server = new User();
  await using client = new User();

  // Bound but not listening, so that nothing else can be there.
  const holder = dial(service.port);
  await once(holder, "connect");

  await server.start(["share", `echo=${service.port}`, `private=${service.port}`, `off=${holder.localPort}`]).line();
  const invite = (await server.run(["invite", "echo", "off", "absent"])).stdout.trim();

  const expected = { absent: /no service "absent"/, private: /no service "private"/, off: /"off" is not running/ };

  for (const [name, message] of Object.entries(expected)) {
    const { code, stderr } = await client.run(["pipe", invite, name, "--timeout", "600"], { timeoutMs: 15_000 });

    assert.equal(code, 1);
    assert.match(stderr, message);
  }

  const forward = client.start(["forward", invite, "0:absent"]);
  const port = Number((await forward.line()).split(":").at(-1));
  await assert.rejects(echoes(port));
  await eventually(() => /no service "absent"/.test(forward.stderr));

  assert.equal(service.sockets.length, 1);
  holder.destroy();
});

Deno.test("--allow admits a hashname with no invite, and --uses admits that many", async () => {
  await using server = new User();
  await using friend = new User();
  await using first = new User();
  await using second = new User();

  const allowed = (await friend.hashname()).toUpperCase();
  const invite = await server.start(["share", "9", "--uses", "2", "--allow", allowed]).line();
  Deno.writeTextFileSync(`${friend.folder}/server.json`, (await server.run(["id", "--json"])).stdout);

  const pings = await Promise.all([
    friend.run(["ping", "-c1", `${friend.folder}/server.json`]),
    first.run(["ping", "-c1", ` <${invite.replaceAll("&", "&amp;").replace("cs3a", "\n  cs3a")}> `]),
    second.run(["ping", "-c1", invite.toUpperCase()]),
  ]);

  for (const { stdout, stderr } of pings) assert.match(stdout, /^[\d.]+ ms udp:\/\/127.0.0.1:\d+ direct\n$/, stderr);
});
