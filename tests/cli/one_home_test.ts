import assert from "node:assert/strict";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { formatLinkUri, parseLinkUri } from "../../src/wire/uri.ts";
import { listeningPort, User } from "../support/cli.ts";
import { checkOutRelease } from "../support/release.ts";
import { dial, echoes, exchange, startService } from "../support/tunnel.ts";

/** It waits for the caller's end: `node:net` in Deno drops unsent writes when a caller that sent nothing ends. */
const says = (word: string) => startService((socket) => socket.resume().on("end", () => socket.end(word)));
const portOf = (invite: string) => Number(parseLinkUri(invite).url.port);

/** With no port of its own, a command can be reached only through its router. */
const UNREACHABLE = ["--listen", "ws://127.0.0.1:0", "--advertise", "ws://127.0.0.1:1"];

/** The invite as it works behind a firewall that has only one port open. */
function onlyAt(port: number, invite: string): string {
  const { keys, secret } = parseLinkUri(invite);
  return formatLinkUri({ keys, secret, paths: [{ type: "udp4", ip: "127.0.0.1", port }] });
}

async function pipe(user: User, ...args: string[]): Promise<string> {
  const { stdout, stderr, code } = await user.run(["pipe", ...args]);

  assert.equal(code, 0, stderr);
  return String(stdout);
}

async function roundTrip(socket): Promise<void> {
  socket.write("x");
  await once(socket, "data");
}

async function freePort(): Promise<number> {
  await using service = await startService();
  return service.port;
}

Deno.test("a name reaches every process of a home, and an old invite its service, in any order of starting", async () => {
  await using ssh = await says("ssh");
  await using web = await says("web");
  await using server = new User();
  await using client = new User();

  const shareSsh = () => server.start(["share", `ssh=${ssh.port}`]);
  const first = shareSsh();
  const invite = await first.line();

  assert.equal(await pipe(client, invite), "ssh");
  await first.stop("SIGKILL");

  const other = server.start(["share", `web=${web.port}`]);
  const webInvite = await other.line();
  const second = shareSsh();

  assert.equal(new URL(await second.line()).searchParams.get("port"), String(portOf(invite)));
  assert.equal(await pipe(client, invite), "ssh");

  // The guest of one share gains nothing by passing through the other.
  assert.match((await client.run(["pipe", invite, "web"])).stderr, /no service "web" is shared with you/);
  assert.equal(await pipe(client, webInvite, "web"), "web");

  const name = await server.hashname();
  assert.deepEqual([await pipe(client, name, "ssh"), await pipe(client, name, "web")], ["ssh", "web"]);

  await Promise.all([other.stop(), second.stop()]);
  await shareSsh().line();
  assert.equal(await pipe(client, invite, "ssh"), "ssh");
});

Deno.test("a connection through the home's port outlives the process that held it, and that one's return", async () => {
  await using service = await startService();
  await using server = new User();
  await using client = new User();

  // The second share can be reached at no port but the first one's.
  const port = await freePort();
  const listen = ["--listen", `tcp://127.0.0.1:${port}`];
  const shareFirst = () => server.start(["share", `first=${service.port}`, ...listen]);

  const first = shareFirst();
  const firstInvite = await first.line();
  const invite = await server.start(["share", `second=${service.port}`, ...listen]).line();
  assert.equal(portOf(invite), port);

  const local = await listeningPort(client.start(["forward", invite, "0:second"]));
  const socket = dial(local);

  try {
    await roundTrip(socket);
    await first.stop("SIGKILL");
    await roundTrip(socket);

    await shareFirst().line();
    await roundTrip(socket);
    assert.ok(await echoes(await listeningPort(client.start(["forward", firstInvite, "0:first"]))));
  } finally {
    socket.destroy();
  }
});

Deno.test("a process gives a borrowed port back, and its connections go on through the owner", async () => {
  await using service = await startService();
  await using server = new User();
  await using client = new User();

  const shareFirst = () => server.start(["share", `first=${service.port}`]);
  const first = shareFirst();
  const port = portOf(await first.line());
  const invite = await server.start(["share", `second=${service.port}`]).line();

  await first.stop();
  const socket = dial(await listeningPort(client.start(["forward", onlyAt(port, invite), "0:second"])));

  try {
    await roundTrip(socket);
    assert.equal(portOf(await shareFirst().line()), port);
    await roundTrip(socket);
  } finally {
    socket.destroy();
  }
});

Deno.test("a peer that only a sibling admits gets in at the door, to that sibling's services alone", async () => {
  await using ssh = await says("ssh");
  await using web = await says("web");
  await using server = new User();
  await using client = new User();
  await using stranger = new User();

  const { keys, paths } = parseLinkUri(await server.start(["share", `ssh=${ssh.port}`]).line());
  const address = formatLinkUri({ keys, paths });
  await server.start(["share", `web=${web.port}`, "--allow", await client.hashname()]).line();

  assert.equal(await pipe(client, address, "web"), "web");
  assert.match((await client.run(["pipe", address, "ssh"])).stderr, /no service "ssh" is shared with you/);
  assert.match((await stranger.run(["ping", address, "--timeout", "2"])).stderr, /No answer/);

  const waiting = server.start(["pipe"], { input: "from the pipe" });
  const invite = await waiting.line(/^link:/, "stderr");
  assert.equal(await pipe(stranger, onlyAt(portOf(address), invite)), "from the pipe");
});

Deno.test("HTTP, UDP and reverse ports are found in another process, and a misspelt service is reported", async () => {
  await using service = await says("here");
  await using site = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, () => new Response("site"));
  await using server = new User();
  await using client = new User();
  await using echo = createSocket("udp4");
  await using asker = createSocket("udp4");

  echo.on("message", (bytes, { port }) => echo.send(bytes, port, "127.0.0.1"));
  await new Promise<void>((bound) => echo.bind(0, "127.0.0.1", bound));

  const door = await server.start(["share", `ssh=${service.port}`]).line();
  const reversePort = await freePort();
  const services = [`site=http://127.0.0.1:${site.addr.port}`, `dns=${echo.address().port}/udp`];
  const allowed = ["--allow-reverse", String(reversePort), "--allow", await client.hashname()];

  await server.start(["share", ...services, ...allowed]).line();
  assert.equal(String((await client.run(["fetch", door, "/"])).stdout), "site");

  const forward = client.start(["forward", door, "0:dns/udp", "0:shh"]);
  const udpPort = await listeningPort(forward);

  assert.match(await forward.line(/shares no/, "stderr"), /"shh".*Did you mean "ssh"\?.*dns \(udp\)/);
  await new Promise<void>((bound) => asker.bind(0, "127.0.0.1", bound));
  asker.send("question", udpPort, "127.0.0.1");
  assert.equal(String((await once(asker, "message"))[0]), "question");

  await listeningPort(client.start(["forward", door, "--reverse", `${reversePort}:${service.port}`]));
  assert.equal(String(await exchange(reversePort, "")), "here");
});

Deno.test("killed processes get their reverse ports back in the other order, and a running one keeps its own", async () => {
  await using service = await says("here");
  await using server = new User();
  await using client = new User();

  const ports = [await freePort(), await freePort()];
  const invite = await server.start(["share", ...ports.flatMap((port) => ["--allow-reverse", String(port)])]).line();
  const argsFor = (port: number) => ["forward", invite, "--reverse", `${port}:${service.port}`];
  const forwards = [];

  for (const port of ports) await listeningPort(forwards[forwards.push(client.start(argsFor(port))) - 1]);
  assert.match((await client.run(argsFor(ports[0]))).stderr, /the port is in use/);
  await Promise.all(forwards.map((forward) => forward.stop("SIGKILL")));

  for (const port of ports.toReversed()) {
    assert.equal(await listeningPort(client.start(argsFor(port))), port);
    assert.equal(String(await exchange(port, "")), "here");
  }
});

Deno.test("through a router, an invite leads to its home whichever processes run", async () => {
  await using ssh = await says("ssh");
  await using web = await says("web");
  await using operator = new User();
  await using server = new User();
  await using client = new User();

  const routed = ["--router", await operator.start(["router", "--listen", "tcp://127.0.0.1:0"]).line(), ...UNREACHABLE];
  const first = server.start(["share", `ssh=${ssh.port}`, ...routed]);
  const invite = await first.line();

  await server.start(["share", `web=${web.port}`, "--allow", await client.hashname(), ...routed]).line();
  assert.deepEqual([await pipe(client, invite, "ssh"), await pipe(client, invite, "web")], ["ssh", "web"]);

  await first.stop();
  assert.equal(await pipe(client, invite, "web"), "web");
});

Deno.test("a router that starts second on its home is still the one that its members link to", async () => {
  await using service = await says("ssh");
  await using operator = new User();
  await using server = new User();
  await using client = new User();

  const listen = ["--listen", `tcp://127.0.0.1:${await freePort()}`];
  await operator.start(["share", "other=1", ...listen]).line();

  const router = await operator.start(["router", ...listen]).line();
  const invite = await server.start(["share", `ssh=${service.port}`, "--router", router, ...UNREACHABLE]).line();
  assert.equal(await pipe(client, invite), "ssh");
});

Deno.test("processes and peers of the last release go on working beside these", async () => {
  await using ssh = await says("ssh");
  await using web = await says("web");
  await using server = new User();
  await using client = new User();
  await using oldClient = new User();

  using release = await checkOutRelease();
  const old = release.start(server, ["share", `ssh=${ssh.port}`, "--uses", "2"]);
  const oldInvite = await old.line();
  const invite = await server.start(["share", `web=${web.port}`, "--uses", "2"]).line();

  assert.deepEqual([await pipe(client, oldInvite), await pipe(client, invite)], ["ssh", "web"]);
  assert.equal(await pipe(client, await server.hashname(), "ssh"), "ssh");

  await old.stop();
  assert.equal(portOf(await server.start(["share", `ssh=${ssh.port}`, "--uses", "2"]).line()), portOf(oldInvite));

  for (const [uri, word] of [[oldInvite, "ssh"], [invite, "web"]]) {
    assert.equal(String((await release.run(oldClient, ["pipe", uri])).stdout), word);
  }
});
