import assert from "node:assert/strict";
import { readInvocation } from "../../cli/invocation.ts";
import { findSetting, readSettings } from "../../cli/settings/file.ts";
import { blanked } from "../../cli/settings/values.ts";
import { ROOT, User } from "../support/cli.ts";
import { temporaryFolder } from "../support/process.ts";

const FIXTURE = `${ROOT}tests/fixtures/settings-1`;
const [ROUTER] = JSON.parse(Deno.readTextFileSync(`${FIXTURE}/config.json`)).router;
const SECRET = /invite=(\w+)/.exec(ROUTER)[1];

const commonOf = async (...args) => (await readInvocation([...args, "--home", FIXTURE])).common;

Deno.test("the stored settings of format 1 open whole", async () => {
  assert.deepEqual(await readSettings(`${FIXTURE}/config.json`), {
    routers: [ROUTER],
    timeoutMs: 90_000,
    compress: true,
    discover: undefined,
    listen: ["udp://127.0.0.1:4000", "tcp://127.0.0.1:4000"],
    toxProxy: "socks5://127.0.0.1:9050",
    tokenFile: `${FIXTURE}/config.token`,
  });
});

Deno.test("the command line wins over a setting, and --no-config leaves all out", async () => {
  const common = await commonOf("share", "22", "--router-uri", "--timeout", "5", "--listen", "udp://127.0.0.1:5");

  assert.deepEqual([common.routers, common.timeoutMs, common.listen], [[ROUTER], 5000, ["udp://127.0.0.1:5"]]);
  assert.deepEqual(await commonOf("share", "22", "--no-config"), { home: FIXTURE, noConfig: true });
});

Deno.test("a command that only dials leaves the stored port to the one that serves", async () => {
  assert.deepEqual((await commonOf("share", "22")).listen, ["udp://127.0.0.1:4000", "tcp://127.0.0.1:4000"]);
  assert.deepEqual((await commonOf("ping", "office")).listen, ["udp://127.0.0.1:0", "tcp://127.0.0.1:0"]);
});

Deno.test("secrets are blanked, whatever holds them", () => {
  const shown = (key, value) => blanked(value, findSetting(key));

  assert.deepEqual(shown("router", [ROUTER]), ["link://127.0.0.1:1/…"]);
  assert.equal(shown("router", "link://example.org:1/shortsecret"), "link://example.org:1/…");
  assert.equal(shown("tox-proxy", "socks5://me:p@ss@127.0.0.1:9"), "socks5://…@127.0.0.1:9");
  assert.equal(shown("advertise", "wss://example.org/a?key=1"), "wss://example.org/a?…");
  assert.equal(shown("token-claim", "email=me@example.org"), "email=me@example.org");
  assert.equal(shown("ruter", ROUTER), "…");
});

Deno.test("settings that were edited on another system are read, and a fault names its key", async () => {
  using folder = temporaryFolder();
  const path = `${folder.path}/config.json`;
  const read = (text) => Deno.writeTextFile(path, text).then(() => readSettings(path));

  const edited = await read("\uFEFF{\r\n // Mine.\r\n map_port: true, timeout: 5,\r\n}");
  assert.deepEqual(edited, { mapPort: true, timeoutMs: 5000 });
  assert.deepEqual(await read(""), {});

  await assert.rejects(read("{ timeout: 'soon' }"), /config\.json: "timeout": found "soon".*config unset/);
  await assert.rejects(read("{ home: '/elsewhere' }"), /no setting "home"/);
  await assert.rejects(read("{ router: '-' }"), /standard input/);
  await assert.rejects(read("[]"), /must be an object/);
});

Deno.test("a router that is set once serves share and run, and is never shown", async () => {
  await using host = new User();
  await using user = new User();
  const invite = await host.start(["router"]).line();

  const set = await user.run(["config", "set", "router", "-"], { input: `${invite}\n` });
  assert.match(set.stdout, /^router link:\/\/127\.0\.0\.1:\d+\/…\n$/);
  assert.equal(Deno.statSync(`${user.home}/config.json`).mode & 0o777, 0o600);

  await user.run(["config", "set", "timeout", "1h"]);
  Deno.writeTextFileSync(
    `${user.folder}/run.json5`,
    `{ timeout: 1, commands: [{ forward: ["${"a".repeat(52)}", "0:x"] }] }`,
  );

  // Only a router is asked for a bare hashname, and the file's time limit wins.
  await user.start(["run", `${user.folder}/run.json5`]).line(/router at 127\.0\.0\.1:\d+ answers/, "stderr");
  await user.start(["share", "22", "--router-uri"]).line(/#/);

  assert.equal((await user.run(["config", "unset", "router", "--json"])).stdout, '{"key":"timeout","value":"1h"}\n');
});

Deno.test("a wrong value changes nothing, and a faulty setting can be taken away", async () => {
  await using user = new User();

  const [wrong, swapped] = await Promise.all([
    user.run(["config", "set", "public", "perhaps"]),
    user.run(["config", "set", ROUTER]),
    user.run(["config", "set", "token", "-"], { input: "a.b.c\n" }),
  ]);

  assert.deepEqual([wrong.code, swapped.code], [2, 2]);
  assert.ok(!swapped.stderr.includes(SECRET));
  assert.deepEqual(await readSettings(`${user.home}/config.json`), { tokenFile: `${user.home}/config.token` });
  assert.equal(Deno.readTextFileSync(`${user.home}/config.token`), "a.b.c\n");

  Deno.writeTextFileSync(`${user.home}/config.json`, '{ "pubic": true, "compress": true }');
  const broken = await user.run(["id"]);

  assert.equal(broken.code, 1);
  assert.match(broken.stderr, /Did you mean "public"/);
  assert.equal((await user.run(["config", "unset", "pubic"])).stdout, "compress true\n");
});
