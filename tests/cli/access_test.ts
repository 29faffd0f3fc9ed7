import assert from "node:assert/strict";
import { once } from "node:events";
import { listeningPort, User } from "../support/cli.ts";
import { eventually } from "../support/process.ts";
import { systemTest } from "../support/system.ts";
import { dial, echoes, exchange, startService, stillEchoes } from "../support/tunnel.ts";

async function recordsOf(user, ...args) {
  const { stdout, stderr, code } = await user.run([...args, "--json"]);

  assert.equal(code, 0, stderr);
  return stdout.split("\n").filter(Boolean).map((line) => JSON.parse(line));
}

async function openConnection(port) {
  const socket = dial(port).on("error", () => {});

  await once(socket.write("a") && socket, "data");
  return socket;
}

/** A server shares one echo service under two names, and a guest forwards both. */
async function startPair(...options) {
  await using stack = new AsyncDisposableStack();
  const service = stack.use(await startService());
  const server = stack.use(new User());
  const guest = stack.use(new User());

  const share = server.start(["share", `one=${service.port}`, `two=${service.port}`, ...options]);
  const invite = await share.line();
  const forward = guest.start(["forward", invite, "0:one", "0:two"]);
  const ports = [await listeningPort(forward), await listeningPort(forward)];
  const [{ hashname }] = await recordsOf(server, "peers");

  return Object.assign(stack.move(), { service, server, guest, share, invite, forward, ports, hashname });
}

Deno.test("one service is revoked and granted again by a prefix, and the other's connection goes on", async () => {
  await using pair = await startPair();
  const { server, forward, hashname, ports: [one, two] } = pair;
  const [first, second] = [await openConnection(one), await openConnection(two)];
  const prefix = hashname.slice(0, 6);

  assert.match((await server.run(["revoke", prefix, "onr"])).stderr, /no grant of "onr", so nothing was revoked/);
  assert.equal((await server.run(["revoke", prefix, "one"])).stdout, `${hashname}  two\n`);

  assert.equal(await stillEchoes(first), false);
  await eventually(() => first.closed);
  await forward.line(/access to "one" was revoked/, "stderr");
  await assert.rejects(echoes(one));
  await once(second.write("b") && second, "data");

  assert.equal((await server.run(["grant", prefix, "one"])).stdout, `${hashname}  two,one\n`);
  assert.ok(await echoes(one));

  // These terms replace the lasting ones, and end the connection that is open.
  assert.equal((await server.run(["grant", prefix, "two", "--for", "1s"])).code, 0);
  await eventually(() => second.closed);
  await forward.line(/limited time/, "stderr");
  assert.ok(await echoes(one));

  assert.equal((await server.run(["peers", "forget", prefix])).stdout, `${hashname}  forgotten\n`);
  await forward.line(/ended the link: access was revoked/, "stderr");
  assert.deepEqual(await recordsOf(server, "peers"), []);
});

Deno.test("invites are listed without secrets, and closing one keeps its guest and admits no other", async () => {
  await using pair = await startPair("--uses", "3", "--label", "for Kim", "--for", "2h");
  await using latecomer = new User();
  const { server, invite, ports } = pair;

  const [listed] = await recordsOf(server, "invites");
  assert.deepEqual([listed.label, listed.used, listed.uses, listed.forMs], ["for Kim", 1, 3, 7_200_000]);
  assert.ok(!JSON.stringify(listed).includes(new URL(invite).searchParams.get("invite")));

  const [peer] = await recordsOf(server, "peers");
  assert.deepEqual([peer.label, peer.linked, Date.parse(peer.endsAt) - Date.parse(peer.since)], [
    "for Kim",
    true,
    7_200_000,
  ]);

  assert.equal((await server.run(["invites", "close", listed.id])).stdout, `${listed.id}  closed\n`);
  assert.deepEqual(await recordsOf(server, "invites"), []);
  assert.ok(await echoes(ports[0]));
  assert.equal((await latecomer.run(["ping", "-c1", invite, "--timeout", "1.5"])).code, 1);

  assert.equal((await server.run(["revoke", listed.id])).stdout, `${pair.hashname}  revoked\n`);
});

Deno.test("temporary grants end when their command is killed, in every process, and the guest is told", async () => {
  await using service = await startService();
  await using server = new User();
  await using guest = new User();

  const share = server.start(["share", `echo=${service.port}`, "--uses", "0"]);
  await share.line(/known peers only/, "stderr");
  assert.deepEqual(await recordsOf(server, "invites"), []);

  const inviter = server.start(["invite", "echo", "--temporary", "--uses", "2"]);
  const forward = guest.start(["forward", await inviter.line(), "0:echo"]);
  const open = await openConnection(await listeningPort(forward));

  await inviter.stop("SIGKILL");
  assert.deepEqual(await recordsOf(server, "invites"), []);
  await forward.line(/ended the link: access was temporary/, "stderr");
  await eventually(() => open.closed);
  assert.equal((await share.stop()).stdout, "");

  const [{ state, services, lastSeen }] = await recordsOf(server, "peers");
  assert.deepEqual([state, services], ["expired", []]);
  assert.ok(Date.now() - Date.parse(lastSeen) < 120_000);
});

Deno.test("share says who has its names already, and grants of exit and reverse keep their ranges", async () => {
  await using service = await startService();
  await using server = new User();
  await using guest = new User();

  const first = server.start(["share", "web=7100", "--exit", "127.0.0.2", "--allow-reverse", "0", "--label", "demo"]);
  const invite = await first.line();
  const port = await listeningPort(guest.start(["socks", invite, "0"]));
  await first.stop();

  const second = server.start([
    "share",
    "web=7200",
    "--exit",
    "127.0.0.0/24",
    "--allow-reverse",
    "0",
    "--allow-reverse",
    "47001",
  ]);
  await second.line(
    /Already granted "web": \w{8} \(demo\)\. It led to \S+:7100 then, and NOW LEADS TO \S+:7200/,
    "stderr",
  );
  await second.line(/Already granted "exit".* given for 127.0.0.2\/32/, "stderr");

  const request = new Uint8Array([5, 1, 0, 5, 1, 0, 1, 127, 0, 0, 1, service.port >> 8, service.port & 255]);
  const reply = async () => (await exchange(port, request))[3];
  const notAllowed = 2;

  await eventually(async () => service.sockets.length > 0 || await reply() === notAllowed);
  assert.equal(service.sockets.length, 0);
  assert.equal(await reply(), notAllowed);
  assert.match((await guest.run(["forward", invite, "-R", "47001:9"])).stderr, /may listen only on 127.0.0.1:0\b(?!,)/);

  assert.match((await server.run(["grant", await guest.hashname(), "exit"])).stderr, /exit \(127.0.0.0\/24\)/);
  assert.equal(await reply(), 0);
});

Deno.test("tightening an entry of a run file closes its looser invite, and loosening one does not", async () => {
  await using server = new User();
  const file = `${server.folder}/mesh.json5`;
  const write = (entry) =>
    Deno.writeTextFileSync(file, `{ commands: [{ share: "b=9", uses: 9 }, { share: "a=9", ${entry} }] }`);
  const labels = async () => (await recordsOf(server, "invites")).flatMap(({ label }) => label ?? []);

  write('uses: 2, for: "1h", label: "first"');
  const run = server.start(["run", file]);
  await run.line();
  await run.line();

  write('uses: 3, for: "2h", label: "second"');
  run.signal("SIGHUP");
  await run.line();
  assert.deepEqual(await labels(), ["first", "second"]);

  // The file is changed while nothing runs, too.
  await run.stop();
  write('uses: 3, for: "90m", label: "third"');

  const again = server.start(["run", file]);
  await again.line();
  await again.line();
  assert.deepEqual(await labels(), ["first", "third"]);

  write("uses: 0");
  again.signal("SIGHUP");
  await again.line(/known peers only/, "stderr");
  assert.deepEqual((await recordsOf(server, "invites")).map(({ services }) => services), [["b"]]);
});

systemTest("on a terminal, peers fits 80 columns and cuts nothing off", { packages: ["util-linux"] }, async () => {
  await using user = new User();
  const names = ["postgres-primary", "postgres-replica", "grafana", "ssh"];

  await user.run(["grant", "a".repeat(52), ...names, "--for", "3d", "--label", "the contractor who mends the boiler"]);

  const wrap = (command) => ["script", "-qec", command.map((word) => `'${word}'`).join(" "), "/dev/null"];
  const { stdout } = await user.run(["peers"], { namespace: { wrap } });

  assert.match(stdout, /^PEER +NAME: LABEL +SERVICES +BY +SINCE +ENDS +SEEN\s+a{8} .* grant +\d{4}-\d\d-\d\d +in 3d/m);
  for (const line of stdout.split(/\r?\n/)) assert.ok(line.length <= 80, line);
  for (const word of ["grafana", "ssh", "boiler"]) assert.ok(stdout.includes(word), stdout);
});
