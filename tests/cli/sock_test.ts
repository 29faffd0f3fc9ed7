import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { byteCodec, toWebStreams } from "../../channels/web_streams.ts";
import { FEATURES } from "../../runtime/api/features.ts";
import { openEndpoint } from "../../runtime/endpoint/open_endpoint.ts";
import { SILENT } from "../../runtime/platform/log.ts";
import { listeningPort, User } from "../support/cli.ts";
import { NAME_SERVER, startNameServer } from "../support/name_server.ts";
import { isolatedTest } from "../support/namespace.ts";
import { eventually, mustRun, run } from "../support/process.ts";
import { echoes, exchange, startService } from "../support/tunnel.ts";

async function startUdpEcho() {
  const socket = createSocket("udp4").on("message", (bytes, { address, port }) => socket.send(bytes, port, address));
  await once(socket.bind(0, "127.0.0.1"), "listening");
  return { port: socket.address().port, [Symbol.dispose]: () => socket.close() };
}

async function assertUdpEchoes(port, size) {
  await using socket = createSocket("udp4");
  const sent = randomBytes(size);

  socket.send(sent, port, "127.0.0.1");
  const [reply] = await once(socket, "message", { signal: AbortSignal.timeout(20_000) });
  assert.equal(Buffer.compare(reply, sent), 0);
}

isolatedTest(import.meta, "dig gets its answer through a UDP tunnel", {
  packages: ["bind9-dnsutils", "dnsmasq-base"],
}, async () => {
  await using _names = await startNameServer(["--host-record=printer.test,192.0.2.9"]);
  using echo = await startUdpEcho();
  await using server = new User();
  await using client = new User();

  const services = [`dns=${NAME_SERVER.port}/udp`, `dns=${NAME_SERVER.port}`, `localhost:${echo.port}/udp`];
  const invite = await server.start(["share", ...services]).line();
  const forward = client.start(["forward", invite, "5300:dns/udp", "5300:dns", `5301:${echo.port}/udp`]);
  await forward.line(/:5301$/);

  for (const protocol of ["+notcp", "+tcp"]) {
    const answer = await mustRun(["dig", "@127.0.0.1", "-p", "5300", "printer.test", "+short", "+tries=1", protocol]);
    assert.equal(answer.trim(), "192.0.2.9");
  }

  // Now the largest datagrams reach the service only in fragments.
  await mustRun(["ip", "link", "set", "lo", "mtu", "1500"]);
  for (const size of [1, 5000, 65_507]) await assertUdpEchoes(5301, size);
});

isolatedTest(
  import.meta,
  "curl goes through socks, and only into the exit's ranges",
  { packages: ["curl"] },
  async () => {
    await mustRun(["ip", "address", "add", "10.9.0.1/32", "dev", "lo"]);

    let requests = 0;
    await using _web = Deno.serve({ hostname: "0.0.0.0", port: 8080, onListen() {} }, (request) => {
      requests++;
      return new Response(new URL(request.url).host);
    });
    await using client = new User();
    await using stack = new AsyncDisposableStack();

    async function proxyBy(...shareArgs) {
      const invite = await stack.use(new User()).start(["share", ...shareArgs]).line();
      const socks = client.start(["socks", invite, "0"]);
      const address = `127.0.0.1:${await listeningPort(socks)}`;

      async function curl(host, mode = "--socks5-hostname") {
        const { stdout, stderr } = await run(["curl", "-sS", "--noproxy", "", mode, address, `http://${host}/`]);
        return stdout || `reply ${/\((\d)\)\s*$/.exec(stderr)?.[1]}`;
      }

      return { curl, socks };
    }

    const [local, everywhere, none] = await Promise.all([
      proxyBy("--exit", "127.0.0.1"),
      proxyBy("--exit", "0.0.0.0/0"),
      proxyBy("8080"),
    ]);

    assert.equal(await local.curl("localhost:8080"), "localhost:8080");
    assert.equal(await local.curl("127.0.0.1:8080", "--socks5"), "127.0.0.1:8080");
    assert.equal(await everywhere.curl("10.9.0.1:8080"), "10.9.0.1:8080");
    assert.equal(await local.curl("localhost:8081"), "reply 5");
    assert.equal(await local.curl("10.9.0.1:8080"), "reply 2");

    for (const host of ["localhost", "127.0.0.1", "0.0.0.0", "[::ffff:127.0.0.1]"]) {
      assert.equal(await everywhere.curl(`${host}:8080`), "reply 2", host);
    }

    assert.equal(await none.curl("localhost:8080"), "reply 1");
    await none.socks.line(/no exit is shared with you/, "stderr");
    assert.equal(requests, 3);
  },
);

isolatedTest(import.meta, "forward --reverse listens on the peer, only where that has granted it", {}, async () => {
  await using service = await startService();
  using udpEcho = await startUdpEcho();
  await using server = new User();
  await using client = new User();

  const shareArgs = ["share", "--allow-reverse", "8000-8002"];
  const share = server.start(shareArgs);
  const invite = await share.line();
  const mappings = [`8000:${service.port}`, `0:localhost:${service.port}`, `8000:${udpEcho.port}/udp`];

  const forward = client.start(["forward", invite, "--reverse", ...mappings]);
  for (const port of [8000, 8001, 8000]) assert.equal(await forward.line(), `listening on 127.0.0.1:${port}`);

  const sent = randomBytes(2_000_000);
  assert.equal(Buffer.compare(await exchange(8001, sent), sent), 0);
  await assertUdpEchoes(8000, 9000);

  for (
    const [mapping, message] of [["8003", /only on 127.0.0.1:8000-8002/], ["0.0.0.0:8002", /only on/], [
      "8000",
      /in use/,
    ]]
  ) {
    const { code, stderr } = await client.run(["forward", invite, "--reverse", `${mapping}:${service.port}`]);
    assert.match(stderr, message);
    assert.equal(code, 1);
  }

  await share.stop();
  const restarted = server.start(shareArgs);
  for (const _mapping of mappings) await restarted.line(/listens on/, "stderr");
  assert.ok(await echoes(8000));
  await assertUdpEchoes(8000, 10);

  assert.equal((await forward.stop()).code, 0);
  await eventually(async () => !(await mustRun(["ss", "-Hlntu"])).includes(":800"));
});

Deno.test("an invite to a service grants neither a reverse port nor the exit", async () => {
  await using service = await startService();
  await using server = new User();
  await using client = new User();

  await server.start(["share", `echo=${service.port}`, "--allow-reverse", "0", "--exit", "127.0.0.1"]).line();
  const invite = await server.start(["invite", "echo"]).line();

  const refused = await client.run(["forward", invite, "--reverse", `0:${service.port}`]);
  assert.match(refused.stderr, /no port for --reverse is shared with you/);

  const port = await listeningPort(client.start(["socks", invite, "0"]));
  const request = Uint8Array.of(5, 1, 0, 5, 1, 0, 1, 127, 0, 0, 1, service.port >> 8, service.port & 255);
  assert.deepEqual([...(await exchange(port, request)).subarray(0, 4)], [5, 0, 5, 1]);
  assert.equal(service.sockets.length, 0);

  assert.match((await server.run(["share", "exit=22"])).stderr, /reserved/);
});

Deno.test("an exit takes the specification's connect, and 300 SOCKS clients that send before their reply", async () => {
  await using service = await startService();
  await using server = new User();
  await using client = new User();
  await using stack = new AsyncDisposableStack();

  const invite = await server.start(["share", "--exit", "127.0.0.1", "--uses", "2"]).line();
  const port = await listeningPort(client.start(["socks", invite, "0"]));
  const request = [5, 1, 0, 5, 1, 0, 1, 127, 0, 0, 1, service.port >> 8, service.port & 255];

  await Promise.all(Array.from({ length: 300 }, async (_, index) => {
    const reply = await exchange(port, Buffer.concat([Buffer.from(request), Buffer.from(`hello ${index}`)]));
    assert.equal(String(reply.subarray(12)), `hello ${index}`);
  }));

  const options = { home: `${client.folder}/other`, listen: ["udp://127.0.0.1:0"] };
  const endpoint = await openEndpoint(options, { features: FEATURES, words: ["test"], serves: false, log: SILENT });
  stack.defer(() => endpoint.close());

  const head = { type: "sock", sock: "connect", dst: { ip: "127.0.0.1", port: service.port }, end: true };
  const channel = (await endpoint.link(invite)).openReliable(head, { body: new TextEncoder().encode("in the open") });
  assert.equal(await new Response(toWebStreams(channel, byteCodec(channel)).readable).text(), "in the open");
});
