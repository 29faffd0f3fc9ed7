/** Homes that cannot be written, and homes that were cloned. */

import assert from "node:assert/strict";
import { User } from "../support/cli.ts";
import { mustRun, start } from "../support/process.ts";
import { systemTest } from "../support/system.ts";
import { startService } from "../support/tunnel.ts";

const echoes = async (user: User, uri: string, options = {}, timeout = "20") =>
  (await user.run(["pipe", uri, "--timeout", timeout], { input: "hello", ...options })).stdout === "hello";

/** Gives the options under which a process sees these folders read-only. */
async function readOnly(...folders: string[]) {
  const script = 'for path; do mount --bind -o ro "$path" "$path" || exit; done; echo ready; exec cat';
  const holder = start(["unshare", "--mount", "sh", "-c", `mount -t tmpfs none /dev/shm; ${script}`, "-", ...folders]);
  await holder.line();

  const wrap = (command) => ["nsenter", `--mount=/proc/${holder.pid}/ns/mnt`, ...command];
  return { namespace: { wrap }, [Symbol.asyncDispose]: () => holder[Symbol.asyncDispose]() };
}

systemTest("a read-only home serves and dials those it knows, and admits nobody new", { root: true }, async () => {
  await using service = await startService();
  await using server = new User();
  await using friend = new User();
  await using newcomer = new User();

  const share = ["share", `echo=${service.port}`, "--uses=2", "--listen=udp://127.0.0.1:0"];
  const first = server.start(share);
  const invite = await first.line();
  assert.ok(await echoes(friend, invite));
  await first.stop();

  // A mounted secret has the keys alone.
  await mustRun(["sh", "-c", 'cd "$0" && find . -mindepth 1 ! -name identity.json -delete', friend.home]);

  await using mounts = await readOnly(server.home, friend.home);
  const inside = { namespace: mounts.namespace };
  const second = server.start(share, inside);

  await second.line(/Nothing can be stored in .*read-only/, "stderr");
  await second.line();
  assert.deepEqual(await Promise.all([1, 2].map(() => echoes(friend, invite, inside))), [true, true]);

  assert.equal(await echoes(newcomer, invite, {}, "0.5"), false);
  await second.line(/trust.json: the file system is read-only/, "stderr");
  assert.match((await server.run(["status", "--json"], inside)).stdout, new RegExp(`"pid":${second.pid}\\b`));

  // A second command has no slot on record and no invite.
  const other = server.start(["share", `more=${service.port}`, "--listen=udp://127.0.0.1:0"], inside);
  await other.line(/admits nobody new/, "stderr");
  assert.doesNotMatch(await other.line(), /invite=/);
});

Deno.test("cloned sharers both say so, and id --renew parts them and keeps the former identity", async () => {
  await using service = await startService();
  await using original = new User();
  await using copy = new User();
  await using guest = new User();

  const share = ["share", `echo=${service.port}`];
  const first = original.start(share);
  const invite = await first.line();
  await mustRun(["cp", "-a", original.home, copy.home]);

  const second = copy.start(share);
  for (const each of [first, second]) await each.line(/same identity .* cloned.* id --renew/, "stderr");

  const refused = await copy.run(["id", "--renew"]);
  assert.equal(refused.code, 1);
  assert.match(refused.stderr, /a command is running/);
  await second.stop();

  const former = await original.hashname();
  const { code, stdout, stderr } = await copy.run(["id", "--renew"]);

  assert.equal(code, 0);
  assert.match(stderr, /Lost: .*\nLost: .*\nKept: /);
  assert.notEqual(stdout.trim(), former);
  assert.equal(await copy.hashname(), stdout.trim());
  assert.equal(await mustRun(["find", copy.home, "-perm", "/077"]), "");

  const backup = /is in (\S+), which/.exec(stderr)[1];
  assert.equal(JSON.parse(Deno.readTextFileSync(`${backup}/identity.json`)).hashname, former);

  // The secret that both copies had opens only the original now.
  const renewed = await copy.start(share).line();
  const secret = /invite=\w+/;
  assert.equal(await echoes(guest, renewed.replace(secret, secret.exec(invite)[0]), {}, "0.5"), false);
  assert.ok(await echoes(guest, renewed));
});
