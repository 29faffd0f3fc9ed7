import assert from "node:assert/strict";
import { warnIfReadable } from "../../../../runtime/platform/files/exposure.ts";
import { makeCertificate } from "../../../support/certificate.ts";
import { User } from "../../../support/cli.ts";
import { mustRun, temporaryFolder } from "../../../support/process.ts";
import { systemTest } from "../../../support/system.ts";

function warningsFor(path) {
  const notes = [];
  for (let count = 0; count < 2; count++) warnIfReadable(path, { note: (text) => notes.push(text) });
  return notes;
}

function keyIn(folder, name, mode) {
  Deno.writeTextFileSync(`${folder}/${name}`, "key");
  Deno.chmodSync(`${folder}/${name}`, mode);
  return `${folder}/${name}`;
}

Deno.test("a key gets one warning, and only if others can get at it", async () => {
  using folder = temporaryFolder();
  const inner = `${folder.path}/inner`;
  Deno.mkdirSync(inner, { mode: 0o755 });
  const key = keyIn(inner, "my key", 0o644);
  assert.deepEqual(warningsFor(key), []);

  Deno.chmodSync(folder.path, 0o711);
  assert.deepEqual(warningsFor(key), [
    `Warning: Other users can read ${key}, which holds a secret. Run: chmod 600 '${key}'`,
  ]);

  await mustRun(["mkfifo", "-m", "666", `${inner}/pipe`]);
  for (const path of [keyIn(inner, "closed", 0o600), `${inner}/pipe`, `${inner}/missing`]) {
    assert.deepEqual(warningsFor(path), []);
  }

  Deno.env.set("CREDENTIALS_DIRECTORY", inner);
  const forCredential = warningsFor(keyIn(inner, "credential", 0o444));
  Deno.env.delete("CREDENTIALS_DIRECTORY");
  assert.deepEqual(forCredential, []);
});

systemTest("a group counts as others, unless root has handed the key to it", { root: true }, () => {
  using folder = temporaryFolder();
  Deno.chmodSync(folder.path, 0o755);

  const [shared, handed] = ["shared", "handed"].map((name) => keyIn(folder.path, name, 0o640));
  Deno.chownSync(shared, 54321, 54322);
  Deno.chownSync(handed, 0, 54322);
  assert.deepEqual([shared, handed].map((path) => warningsFor(path).length), [1, 0]);
});

Deno.test("an open home gets one warning, whose command mends it", async () => {
  await using user = new User();
  await user.run(["invite"]);
  const complaint = async () => (await user.run(["id"])).stderr;

  for (const name of ["identity.json", "trust.json"]) Deno.chmodSync(`${user.home}/${name}`, 0o644);
  assert.equal(await complaint(), "");

  Deno.chmodSync(user.home, 0o777);
  const warning = await complaint();
  assert.match(warning, /^Warning: Other users can read \S+identity.json, \S+trust.json, and change \S+home\. .*\n$/);

  await mustRun(["sh", "-c", warning.split("Run: ")[1]]);
  Deno.chmodSync(user.home, 0o755);
  assert.equal(await complaint(), "");
});

systemTest("--identity, --tls-key and --profile warn of an open file", { packages: ["openssl"] }, async () => {
  await using user = new User();
  const [identity, profile] = [`${user.folder}/identity`, `${user.folder}/profile`];
  const { cert, key } = await makeCertificate(`${user.folder}/tls`);

  await user.hashname();
  await user.run(["tox", "id", "--profile", profile]);
  Deno.copyFileSync(`${user.home}/identity.json`, identity);
  for (const path of [user.folder, identity, profile, key]) Deno.chmodSync(path, 0o755);

  assert.ok((await user.run(["id", "--identity", identity])).stderr.includes(`chmod 600 ${identity}`));
  assert.ok((await user.run(["tox", "id", "--profile", profile])).stderr.includes(`chmod 600 ${profile}`));

  const share = user.start(["share", "9", "--listen", "tls://127.0.0.1:0", "--tls-cert", cert, "--tls-key", key]);
  assert.ok((await share.line(/^Warning/, "stderr")).endsWith(`chmod 600 ${key}`));
});
