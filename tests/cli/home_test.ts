import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { cpSync } from "node:fs";
import { HASHMESH, ROOT, User } from "../support/cli.ts";
import { isolatedTest } from "../support/namespace.ts";
import { mustRun, run, start } from "../support/process.ts";
import { systemTest } from "../support/system.ts";
import { startService } from "../support/tunnel.ts";

const FIXTURE = `${ROOT}tests/fixtures/home-1`;

Deno.test("commands that start at once on a new home agree on one identity, which only its owner can read", async () => {
  await using user = new User();
  const hashnames = await Promise.all([1, 2, 3, 4].map(() => user.hashname()));

  assert.match(hashnames[0], /^[a-z2-7]{52}$/);
  assert.equal(new Set(hashnames).size, 1);

  await user.run(["invite"]);
  assert.match(await mustRun(["find", user.home]), /trust.json/);
  assert.equal(await mustRun(["find", user.home, "-perm", "/077"]), "");
});

Deno.test("a serving command prints the same invite after a restart, until that is used", async () => {
  await using server = new User();
  await using client = new User();

  const first = server.start(["share", "9", "--qr"]);
  const invite = await first.line();
  await first.line(/^█+$/, "stderr");
  await first.stop("SIGKILL");

  const second = server.start(["share", "9"]);
  assert.equal(await second.line(), invite);
  assert.equal((await client.run(["ping", "-c1", invite])).code, 0);
  await second.stop();

  assert.notEqual(await server.start(["share", "9"]).line(), invite);
});

Deno.test("an identity file keeps its hashname as Windows saves it, with comments and a trailing comma", async () => {
  await using user = new User();
  const original = Deno.readTextFileSync(`${FIXTURE}/server/identity.json`);
  const edited = `\uFEFF// my keys\n${original.replace(/\n}/, ",\n}")}`.replaceAll("\n", "\r\n");

  Deno.writeFileSync(`${user.folder}/keys.json`, Buffer.from(edited, "utf16le"));
  const { stdout } = await user.run(["id", "--identity", `${user.folder}/keys.json`]);
  assert.equal(stdout, `${JSON.parse(original).hashname}\n`);
});

isolatedTest(import.meta, "homes that format 1 wrote open whole", {}, async () => {
  const expected = JSON.parse(Deno.readTextFileSync(`${FIXTURE}/expected.json`));

  await using service = await startService();
  await using server = new User();
  await using client = new User();
  await using newcomer = new User();
  cpSync(`${FIXTURE}/server`, server.home, { recursive: true });
  cpSync(`${FIXTURE}/client`, client.home, { recursive: true });

  assert.equal(await server.hashname(), expected.hashname);
  const peers = (await server.run(["peers", "--json"])).stdout.trim().split("\n").map((line) => JSON.parse(line));
  assert.deepEqual(
    peers.map(({ hashname, name, state, services }) => ({ hashname, name, state, services })),
    expected.peers,
  );

  // The port and the open invite come from the slot, the grant from the trust file, and the path from the client's.
  const share = server.start([
    "share",
    `ssh=${service.port}`,
    "--uses=2",
    "--expires=never",
    "--listen=udp://127.0.0.1:0",
  ]);
  assert.equal(await share.line(), expected.invite);
  assert.equal((await client.run(["pipe", "office", "ssh"], { input: "granted" })).stdout, "granted");
  assert.equal((await newcomer.run(["pipe", expected.invite], { input: "invited" })).stdout, "invited");
});

systemTest("a full disk costs no identity, grant or invite, and a read-only home says so", { root: true }, async () => {
  await using service = await startService();
  await using server = new User();
  await using friend = new User();
  await using newcomer = new User();

  const mount = `mkdir "$0" && mount -t tmpfs -o size=256k,mode=700 none "$0" && echo ready && exec cat`;
  await using holder = start(["unshare", "--mount", "sh", "-c", mount, server.home]);
  await holder.line();

  const inside = { namespace: { wrap: (command) => ["nsenter", `--mount=/proc/${holder.pid}/ns/mnt`, ...command] } };
  const shell = (script: string) => mustRun(["sh", "-c", script, server.home], inside);
  const share = () => server.start(["share", `echo=${service.port}`], inside);
  const echoed = async (user: User, uri: string, timeout = "20") =>
    (await user.run(["pipe", uri, "--timeout", timeout], { input: "hello" })).stdout === "hello";

  const first = share();
  const invite = await first.line();
  const spare = (await server.run(["invite"], inside)).stdout.trim();
  assert.ok(await echoed(friend, invite));

  const stored = await shell('cat "$0/identity.json" "$0/trust.json"; cat /dev/zero > "$0/filler" || true');

  assert.equal(await echoed(newcomer, spare, "0.5"), false);
  await first.line(/trust.json: the disk is full/, "stderr");
  assert.match(
    (await server.run(["revoke", await friend.hashname()], inside)).stderr,
    /^hashmesh: .*disk is full.*\n$/,
  );

  await first.stop("SIGKILL");
  const second = share();
  assert.equal(await second.line(), invite);
  assert.ok(await echoed(friend, invite));
  assert.equal(await shell('cat "$0/identity.json" "$0/trust.json"; rm "$0/filler"'), stored);
  assert.ok(await echoed(newcomer, spare));

  await second.stop();
  await shell('mount -o remount,ro "$0"');

  const revoke = ["revoke", await friend.hashname()];

  for (const command of [[...revoke, "--home", server.home], ["share", "9", "--home", `${server.home}/new`]]) {
    const { code, stderr } = await run([...HASHMESH, ...command, "--listen=udp://127.0.0.1:0"], inside);

    assert.equal(code, 1);
    assert.match(stderr, /^hashmesh: Cannot .*: the file system is read-only. Choose another place.*\n$/);
  }
});
