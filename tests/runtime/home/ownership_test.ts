/** Root in a home that another user owns. */

import assert from "node:assert/strict";
import { Home } from "../../../runtime/home/home.ts";
import { ProfileFile } from "../../../runtime/messenger/profile_file.ts";
import { systemEnvironment } from "../../../runtime/platform/environment.ts";
import { removeIfPresent, writeAtomically } from "../../../runtime/platform/files/atomic_write.ts";
import { makeFolder } from "../../../runtime/platform/files/folders.ts";
import { mustRun, temporaryFolder } from "../../support/process.ts";
import { systemTest } from "../../support/system.ts";

const SERVICE = 54321;
const REFUSAL = /symbolic link that another user controls/;
const environment = await systemEnvironment();

/** An empty home of the service's, and beside it a folder of root's with two files. */
function places() {
  const folder = temporaryFolder();
  const [path, elsewhere] = [`${folder.path}/home`, `${folder.path}/elsewhere`];

  for (const each of [path, elsewhere]) Deno.mkdirSync(each, { mode: 0o700 });
  Deno.chownSync(path, SERVICE, SERVICE);
  Deno.writeTextFileSync(`${elsewhere}/secret`, '"secret"');
  Deno.writeTextFileSync(`${elsewhere}/empty`, "");

  const survey = () => mustRun(["find", elsewhere, "-printf", "%p %U %s %i\n"]);
  return { path, elsewhere, survey, [Symbol.dispose]: () => folder[Symbol.dispose]() };
}

systemTest("every file and folder that root makes in a service's home is the service's", { root: true }, async () => {
  using service = places();
  const home = new Home(service.path);

  home.write("slots/a-0.json", {});
  home.lock("slots/a-0.lock")[Symbol.dispose]();
  makeFolder(home.pathOf("deep/er"));
  writeAtomically(home.pathOf("deep/er/file"), "text");

  using profile = new ProfileFile(home.pathOf("profile.tox"), undefined, environment);
  profile.claim();

  assert.equal(await mustRun(["find", service.path, "!", "-uid", `${SERVICE}`, "-o", "!", "-gid", `${SERVICE}`]), "");
});

systemTest("no link in a service's home leads root to a file elsewhere", { root: true }, async () => {
  const claimProfile = (path) => new ProfileFile(new Home(path).pathOf("profile.tox"), undefined, environment).claim();

  const attempts = [
    ["slots", "", (path) => new Home(path).write("slots/secret", 1)],
    ["lock", "/empty", (path) => new Home(path)],
    ["lock", "/missing", (path) => new Home(path)],
    ["a.lock", "/missing", (path) => new Home(path).lock("a.lock")],
    ["trust.json", "/secret", (path) => new Home(path).read("trust.json", String)],
    ["former", "", (path) => makeFolder(new Home(path).pathOf("former/a/b"))],
    ["profile.tox", "/secret", claimProfile],
    ["profile.tox.lock", "/missing", claimProfile],
  ];

  for (const [name, target, attempt] of attempts) {
    using service = places();
    const before = await service.survey();

    Deno.symlinkSync(service.elsewhere + target, `${service.path}/${name}`);
    assert.throws(() => attempt(service.path), REFUSAL, name);
    assert.equal(await service.survey(), before);
  }
});

systemTest("nor does a link that appears later, or a hard link", { root: true }, async () => {
  using service = places();
  const before = await service.survey();
  const home = new Home(service.path);

  for (const name of ["trust.json", "trust.json.tmp"]) {
    Deno.symlinkSync(`${service.elsewhere}/secret`, home.pathOf(name));
  }
  home.write("trust.json", 1);

  Deno.linkSync(`${service.elsewhere}/empty`, home.pathOf("a.lock"));
  home.lock("a.lock")[Symbol.dispose]();

  Deno.removeSync(home.pathOf("slots"));
  Deno.symlinkSync(service.elsewhere, home.pathOf("slots"));
  removeIfPresent(home.pathOf("slots/secret"));
  assert.throws(() => home.write("slots/secret", 1), REFUSAL);

  assert.equal(await service.survey(), before);
});

systemTest("root follows a link to what the service owns anyway", { root: true }, async () => {
  using service = places();

  await mustRun(["chown", "-R", `${SERVICE}`, service.elsewhere]);
  Deno.symlinkSync(`${service.elsewhere}/secret`, `${service.path}/identity.json`);
  assert.equal(new Home(service.path).read("identity.json", String), "secret");
});
