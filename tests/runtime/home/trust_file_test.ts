import assert from "node:assert/strict";
import { Home } from "../../../runtime/home/home.ts";
import { TrustFile } from "../../../runtime/home/trust_file.ts";
import { ROOT } from "../../support/cli.ts";
import { mustRun, start, temporaryFolder } from "../../support/process.ts";

const WRITER = [Deno.execPath(), "run", "-A", `${ROOT}tests/support/grant_writer.ts`];
const PEER = "a".repeat(52);

const linesOf = (text: string) => text.split("\n").slice(0, -1);
const storedIn = (path: string) => Object.keys(new TrustFile(new Home(path)).read().peers);

Deno.test("processes that write at once lose none of each other's grants", async () => {
  using folder = temporaryFolder();
  const outputs = await Promise.all([1, 2, 3, 4].map(() => mustRun([...WRITER, `${folder.path}/new`, "25"])));

  assert.equal(storedIn(`${folder.path}/new`).length, 100);
  assert.deepEqual(storedIn(`${folder.path}/new`).sort(), outputs.flatMap(linesOf).sort());
});

Deno.test("kill -9 in the middle of writing costs no grant, leaves no lock, and piles up no scraps", async () => {
  using folder = temporaryFolder();
  const promised = [];

  for (let round = 0; round < 12; round++) {
    await using writer = start([...WRITER, folder.path, "10000"]);
    for (let line = 0; line <= round; line++) await writer.line();
    promised.push(...linesOf((await writer.stop("SIGKILL")).stdout));

    const stored = new Set(storedIn(folder.path));
    assert.deepEqual(promised.filter((hashname) => !stored.has(hashname)), []);
  }

  assert.ok([...Deno.readDirSync(folder.path)].filter(({ name }) => name.endsWith(".tmp")).length <= 1);
});

Deno.test("a damaged trust file is named and never overwritten, and a running process keeps what it knew", () => {
  using folder = temporaryFolder();
  const notes = [];
  const home = new Home(folder.path, { note: (message) => notes.push(message), debug() {} });
  const trust = new TrustFile(home);
  trust.update(({ peers }) => peers[PEER] = { services: ["ssh"] });

  for (const damage of ['{"invites": [{"secret": topsecret', "", '{"invites": [], "peers": {"x": 1}}', "[]"]) {
    Deno.writeTextFileSync(home.pathOf("trust.json"), damage);

    assert.throws(() => new TrustFile(home), /trust\.json is damaged/);
    assert.throws(() => trust.update(() => {}), /trust\.json is damaged/);
    assert.deepEqual([trust.refresh(), trust.isCurrent()], [false, false]);

    assert.match(notes.at(-1), /is damaged/);
    assert.doesNotMatch(notes.at(-1), /topsecret/);
    assert.deepEqual(trust.read().peers[PEER].services, ["ssh"]);
    assert.equal(Deno.readTextFileSync(home.pathOf("trust.json")), damage);
  }
});

Deno.test("members that a later version added survive a write", () => {
  using folder = temporaryFolder();
  const home = new Home(folder.path);
  home.write("trust.json", { invites: [], peers: { [PEER]: { colour: "red" } }, later: 1, revision: 4 });

  new TrustFile(home).update(({ peers }) => peers[PEER].name = "a");
  assert.deepEqual(home.read("trust.json", (value) => value), {
    invites: [],
    peers: { [PEER]: { colour: "red", name: "a" } },
    later: 1,
    revision: 5,
  });
});
