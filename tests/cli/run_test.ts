import assert from "node:assert/strict";
import { readConfiguration } from "../../cli/run/configuration.ts";
import { listeningPort, User } from "../support/cli.ts";
import { temporaryFolder } from "../support/process.ts";
import { dial, echoes, readAll, startService } from "../support/tunnel.ts";

async function read(text: string) {
  using folder = temporaryFolder();
  Deno.writeTextFileSync(`${folder.path}/mesh.json5`, text);
  return { ...await readConfiguration(`${folder.path}/mesh.json5`), folder: folder.path };
}

Deno.test("a configuration gives the values that the command line would, with paths beside the file", async () => {
  const { common, entries, folder } = await read(`{
    home: "state", listen: "udp://127.0.0.1:1", timeout: 5, verbose: false, ciphers: ["1a", "3a"],
    commands: [{ share: 22, uses: 2 }, { forward: ["office", "2222:ssh"] }, { router: [] }, { gateway: ["/dev/a"] }],
  }`);

  assert.deepEqual(common, {
    home: `${folder}/state`,
    listen: ["udp://127.0.0.1:1"],
    timeoutMs: 5000,
    verbose: undefined,
    ciphers: ["1a", "3a"],
  });
  assert.deepEqual(entries.map(({ job }) => job.serves ?? false), [true, false, true, true]);
});

Deno.test("a fault in a configuration is named by line or by key, and a misspelt key gets a suggestion", async () => {
  const cases = {
    "{\n commands: [\n { share: [22 80] }] }": /mesh.json5: line 3, column 15/,
    "{ comands: [] }": /unknown key "comands"\. Did you mean "commands"\?/,
    "{ lisen: [], commands: [] }": /Did you mean "listen"\?/,
    "{ share: [22] }": /Give each command an object of its own/,
    "{ commands: [] }": /"commands" must list at least one/,
    "[]": /must be an object/,
    "{ commands: [{ shaer: [22] }] }": /commands\[0\] must be .* Did you mean "share"\?/,
    "{ commands: [{ share: [22], expire: '1h' }] }":
      /commands\[0\] has the unknown key "expire"\. Did you mean "expires"/,
    "{ commands: [{ share: [22], listen: [] }] }": /move it to the top level/,
    "{ commands: [{ share: [22], uses: [1, 2] }] }": /commands\[0\]\.uses: needs one value/,
    "{ commands: [{ share: [22], qr: 'no' }] }": /commands\[0\]\.qr: needs true or false/,
    "{ commands: [{ share: [22] }, { forward: ['a', '1'] }] }": /commands\[1\]\.forward: Cannot forward "1"/,
    "{ commands: [{ share: { ssh: 22 } }] }": /commands\[0\]\.share: needs text/,
    "{ commands: [{ share: [22] }, { share: ['22'] }] }": /commands\[1\] \(share\) repeats commands\[0\]/,
    "{ commands: [{ share: [22],\n share: [80] }] }": /line 2: "share" is given twice/,
  };

  for (const [text, message] of Object.entries(cases)) await assert.rejects(read(text), message);
});

Deno.test("run --check opens nothing, and exits with 1 for a faulty file", async () => {
  await using user = new User();
  const file = `${user.folder}/mesh.json5`;

  Deno.writeTextFileSync(file, "{ commands: [{ share: [22] }] }");
  assert.equal((await user.run(["run", file, "--check"])).code, 0);
  assert.throws(() => Deno.statSync(user.home), Deno.errors.NotFound);

  Deno.writeTextFileSync(file, "{ commands: [{ share: [] }] }");
  assert.equal((await user.run(["run", file, "--check"])).code, 1);
});

Deno.test("SIGHUP changes what changed, keeps the other connections, and survives a faulty file", async () => {
  await using service = await startService();
  await using server = new User();
  await using client = new User();

  const file = `${server.folder}/mesh.json5`;
  const allow = await client.hashname();
  const share = (name: string) => ({ share: [`${name}=${service.port}`], allow });
  const write = (configuration: object) => Deno.writeTextFileSync(file, JSON.stringify(configuration));

  async function reload(configuration: object, expected: RegExp) {
    write(configuration);
    run.signal("SIGHUP");
    assert.match(await run.line(/reloaded/i, "stderr"), expected);
  }

  write({ commands: [share("kept"), share("dropped")] });
  const run = server.start(["run", file]);
  const [invite] = [await run.line(), await run.line()];

  const forward = client.start(["forward", invite, "0:kept", "0:dropped", "0:added"]);
  const [kept, dropped, added] = [
    await listeningPort(forward),
    await listeningPort(forward),
    await listeningPort(forward),
  ];

  const [lasting, doomed] = [dial(kept), dial(dropped)];
  const reply = readAll(lasting);
  const reset = assert.rejects(readAll(doomed), { code: "ECONNRESET" });
  assert.ok(await echoes(kept) && await echoes(dropped));

  await reload({ commands: [share("added"), share("kept")] }, /^Reloaded/);
  await reset;
  assert.ok(await echoes(added));
  await assert.rejects(echoes(dropped));

  await reload({ commands: [{ shar: [] }] }, /^Not reloaded.*Did you mean "share"/);
  lasting.end("still here");
  assert.equal(String(await reply), "still here");

  await reload({ metrics: `127.0.0.1:${service.port}`, commands: [share("kept")] }, /^Not reloaded.*port is in use/);
  await forward.line(/is down/, "stderr");
  assert.ok(await echoes(added));
  assert.equal((await run.stop()).code, 0);
});

Deno.test("a peer that starts late is picked up, and meanwhile the other commands run", async () => {
  await using service = await startService();
  await using early = new User();
  await using late = new User();

  const before = late.start(["share", `echo=${service.port}`]);
  Deno.writeTextFileSync(`${early.folder}/late.txt`, `# the other machine\r\n${await before.line()}\r\n`);
  await before.stop();

  const commands = [{ forward: ["late.txt", "0:echo"] }, { share: [service.port] }];
  Deno.writeTextFileSync(`${early.folder}/mesh.json5`, JSON.stringify({ timeout: 0.3, commands }));

  const run = early.start(["run", `${early.folder}/mesh.json5`]);
  await run.line(/^link:/);
  await run.line(/No answer .* Trying again/, "stderr");

  late.start(["share", `echo=${service.port}`]);
  assert.ok(await echoes(await listeningPort(run)));
});

Deno.test("one file runs a router, an exit and a SOCKS proxy, each printing what its command would", async () => {
  await using hub = new User();
  await using user = new User();

  const run = (who: User, configuration: object) => {
    Deno.writeTextFileSync(`${who.folder}/mesh.json5`, JSON.stringify(configuration));
    return who.start(["run", `${who.folder}/mesh.json5`, "--json"]);
  };

  const serving = run(hub, { commands: [{ router: true }, { share: [], exit: "127.0.0.1/32" }] });
  const invites = [JSON.parse(await serving.line()), JSON.parse(await serving.line())];
  const { invite } = invites.find(({ services }) => services?.includes("exit"));

  assert.match(await run(user, { commands: [{ socks: [invite, 0] }] }).line(), /"listening":"127.0.0.1:\d+"/);
  assert.match((await hub.run(["status"])).stdout, /^run, process[^]*router_/);
});
