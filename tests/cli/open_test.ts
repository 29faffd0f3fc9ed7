import assert from "node:assert/strict";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { createServer } from "node:http";
import { MAX_OPENED_SERVICES } from "../../cli/open/opened_services.ts";
import { User } from "../support/cli.ts";
import { isolatedTest } from "../support/namespace.ts";
import { checkOutRelease } from "../support/release.ts";
import { echoes, startService } from "../support/tunnel.ts";
import { eventually } from "../support/process.ts";

async function portOf(open, name) {
  return Number((await open.line(new RegExp(`^${name} listening on 127\\.0\\.0\\.1:\\d+$`))).split(":")[1]);
}

/** A TCP echo, a UDP echo and a web server, as arguments of `share`. */
async function startServers(stack) {
  const echo = stack.use(await startService());
  const udp = createSocket("udp4").on("message", (bytes, { port, address }) => udp.send(bytes, port, address));

  const web = createServer((request, response) => {
    if (request.url === "/cut") response.write("part", () => response.destroy());
    else request.pipe(response.setHeader("x-path", request.url));
  });

  await Promise.all([once(udp.bind(0, "127.0.0.1"), "listening"), once(web.listen(0, "127.0.0.1"), "listening")]);
  stack.defer(() => void (udp.close(), web.close()));

  const services = [`ssh=${echo.port}`, `dns=${udp.address().port}/udp`, `web=http://127.0.0.1:${web.address().port}`];
  return { echo, services: [...services, "--exit", "127.0.0.1/32", "--allow-reverse", "0"] };
}

async function useEverything(open) {
  assert.ok(await echoes(await portOf(open, "ssh")));

  const client = createSocket("udp4");
  client.send("query", await portOf(open, "dns"), "127.0.0.1");
  const [reply] = await once(client, "message", { signal: AbortSignal.timeout(20_000) }).finally(() => client.close());
  assert.equal(String(reply), "query");

  const url = `http://127.0.0.1:${await portOf(open, "web")}`;
  const body = "x".repeat(200_000);
  const response = await fetch(`${url}/a?b`, { method: "POST", body });

  assert.deepEqual([response.headers.get("x-path"), await response.text()], ["/a?b", body]);
  assert.equal(await (await fetch(url)).text(), "");

  await assert.rejects(fetch(`${url}/cut`).then((response) => response.text()));

  await open.line(/^Leave this running/, "stderr");
  await open.line(/^A response from "web" broke off\.$/, "stderr");
  assert.match(open.stderr, /type: ssh -p \d+ [^]*browse to http:[^]*hashmesh socks \S+ 1080[^]*--reverse/);
}

Deno.test("an invite alone opens every service, and the saved name does from then on", async () => {
  await using stack = new AsyncDisposableStack();
  const [server, guest] = [stack.use(new User()), stack.use(new User())];
  const { echo, services } = await startServers(stack);

  const share = server.start(["share", ...services, "--short"]);
  const open = guest.start([await share.line()]);

  await share.line(/On the other machine: hashmesh open invite.txt$/, "stderr");
  await useEverything(open);

  const [, name] = /Next time, type: hashmesh open (ssh-\w{4})$/m.exec(open.stderr);
  const { code, stdout } = await open.stop();
  assert.deepEqual([code, stdout.trim().split("\n").length], [0, 3]);

  const listed = (await guest.run(["services", name])).stdout.trim().split("\n").map((line) => line.split(/ +/));
  assert.deepEqual(listed.map(([name]) => name), ["ssh", "dns", "web", "exit", "reverse"]);
  assert.deepEqual(listed[0].slice(0, 3), ["ssh", "tcp", String(echo.port)]);

  const again = JSON.parse(await guest.start(["open", name, "--name", "Office", "--json"]).line());
  assert.deepEqual([again.service, again.protocol, again.peer], ["ssh", "tcp", "office"]);
});

Deno.test("open picks up what another process shares later, up to a limit", async () => {
  await using stack = new AsyncDisposableStack();
  const [server, guest] = [stack.use(new User()), stack.use(new User())];
  const echo = stack.use(await startService());

  const open = guest.start(["open", await server.start(["share", `first=${echo.port}`]).line()]);
  await portOf(open, "first");

  const many = Array.from({ length: MAX_OPENED_SERVICES + 3 }, (_, index) => `later${index}=${echo.port}`);
  server.start(["share", ...many, "--allow", await guest.hashname()]);

  assert.ok(await echoes(await portOf(open, "later0")));
  await eventually(() => /^Only /m.test(open.stderr) || open.stdout.trim().split("\n").length > MAX_OPENED_SERVICES);

  const { stdout, stderr } = await open.stop();
  assert.equal(stdout.trim().split("\n").length, MAX_OPENED_SERVICES);
  assert.match(stderr, /^Only 32 services are opened/m);
});

isolatedTest(import.meta, "open takes the same port, unless it is held or would lead back to itself", {}, async () => {
  await using stack = new AsyncDisposableStack();
  const [server, guest] = [stack.use(new User()), stack.use(new User())];

  stack.use(Deno.listen({ hostname: "127.0.0.1", port: 7100 }));
  stack.use(Deno.listen({ hostname: "::1", port: 7200 }));

  const services = [7000, 7100, 7200, 22].map((port) => `${port}=127.0.0.2:${port}`);
  const open = guest.start(["open", await server.start(["share", ...services, "7300"]).line()]);

  for (const [name, port] of [[7000, 7000], [7100, 7101], [7200, 7201], [22, 2222], [7300, 7301]]) {
    assert.equal(await portOf(open, name), port);
  }
});

Deno.test("open finds the services of a released peer, which keeps no list", async () => {
  await using stack = new AsyncDisposableStack();
  const release = stack.use(await checkOutRelease());
  const [server, guest] = [stack.use(new User()), stack.use(new User())];
  const { echo, services } = await startServers(stack);

  const open = guest.start(["open", await release.start(server, ["share", ...services]).line()]);

  await useEverything(open);
  assert.match(open.stderr, /runs an older hashmesh/);
  assert.equal(echo.sockets.length, 1);
});
