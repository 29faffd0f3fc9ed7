import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import { listeningPort, User } from "../support/cli.ts";
import { start } from "../support/process.ts";
import { echoes, startService } from "../support/tunnel.ts";

const PING = ["-c", "1"];

Deno.test("a secret may come from standard input or a variable", async (test) => {
  await using service = await startService();
  await using web = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, ({ body }) => new Response(body));
  await using server = new User();
  await using client = new User();

  const services = [`echo=${service.port}`, `web=http://127.0.0.1:${web.addr.port}`];
  const invite = await server.start(["share", ...services, "--uses", "5"]).line();
  const data = randomBytes(200_000);

  await test.step("and what follows its line is data, byte for byte", async () => {
    const lines = [Buffer.from(`# The office\n${invite}\n`), Buffer.from(`\uFEFF${invite}\r\n`, "utf16le")];

    for (const input of lines.map((line) => Buffer.concat([line, data]))) {
      assert.equal(Buffer.compare((await client.run(["pipe", "-", "echo"], { input })).bytes, data), 0);
      assert.equal(Buffer.compare((await client.run(["fetch", "-", "/", "-d", "@-"], { input })).bytes, data), 0);
    }
  });

  await test.step("to name a peer", async () => {
    const { stdout } = await client.run(["peers", "name", "env:INVITE", "office"], { env: { INVITE: invite } });
    assert.equal(stdout, `${await server.hashname()}  office\n`);
    assert.equal((await client.run(["ping", "-", ...PING], { input: "office" })).code, 0);
  });

  await test.step("as an identity, of however many lines", async () => {
    const identity = Deno.readTextFileSync(`${server.home}/identity.json`);
    const expected = `${await server.hashname()}\n`;

    assert.equal((await client.run(["id", "--identity", "-"], { input: `${identity}more` })).stdout, expected);
    assert.equal((await client.run(["id", "--identity", "env:KEY"], { env: { KEY: identity } })).stdout, expected);
  });

  await test.step("in a configuration, where it outlasts a reload", async () => {
    await using keeper = new User();
    const env = { ROUTER: await keeper.start(["router"]).line() };
    const file = `${client.folder}/mesh.json5`;
    const write = (local) =>
      Deno.writeTextFileSync(file, `{ router: "env:ROUTER", commands: [{ forward: ["-", "${local}:echo"] }] }`);

    write("0");
    const run = client.start(["run", file], { env, input: `${invite}\n` });
    assert.ok(await echoes(await listeningPort(run)));

    write("127.0.0.1:0");
    run.signal("SIGHUP");
    assert.ok(await echoes(await listeningPort(run)));
    await run.stop();
  });

  await test.step("on a terminal, which asks for it and does not show it", async () => {
    const command = client.command(["ping", "-", ...PING]).join(" ");

    for (const [keys, code] of [[`${invite}x\x7f\r`, 0], ["\x03", 1]]) {
      await using terminal = start(["script", "-qec", command, "/dev/null"]);
      while (!terminal.stdout.includes("Type or paste PEER")) {
        assert.ok(terminal.isRunning, terminal.stdout);
        await new Promise((resolve) => setTimeout(resolve, 20));
      }

      await terminal.write(keys);
      const outcome = await terminal.exit();
      assert.equal(outcome.code, code, outcome.stdout);
      assert.doesNotMatch(outcome.stdout, /link:/);
    }
  });

  await test.step("to withdraw an invite", async () => {
    assert.match((await server.run(["revoke", "-"], { input: invite })).stdout, /revoked/);
  });
});

Deno.test("standard input holds only one secret", async () => {
  await using user = new User();
  const file = `${user.folder}/mesh.json5`;

  for (const args of [["-", "--identity", "-"], ["office", "--router", "-", "--router", "-"]]) {
    const { code, stderr } = await user.start(["ping", ...args]).exit();
    assert.match(stderr, /- is given twice/);
    assert.equal(code, 2);
  }

  Deno.writeTextFileSync(file, `{ commands: [{ forward: ["-", "0:a"] }, { socks: ["-", "0"] }] }`);
  assert.match((await user.run(["run", file, "--check"])).stderr, /twice, for commands\[0\] and for commands\[1\]/);

  // The one is on the command line, and the other in the file.
  const input = (await user.hashname(), Deno.readTextFileSync(`${user.home}/identity.json`));
  Deno.writeTextFileSync(file, `{ commands: [{ socks: ["-", "0"] }] }`);
  assert.match((await user.run(["run", file, "--identity", "-"], { input })).stderr, /for --identity and for PEER/);
});

Deno.test("an error names where a secret came from, and never the secret", async () => {
  await using user = new User();
  const secret = "hunter-twice";

  const attempts = [
    [["ping", "-"], secret, /standard input: it holds no invite/],
    [["ping", "-"], `\n${secret}`, /first line is empty/],
    [["ping", "-"], secret.repeat(6000), /longer than/],
    [["revoke", "env:SECRET"], "", /\$SECRET: it holds no invite/],
    [["ping", "env:UNSET"], "", /\$UNSET: it is not set/],
    [["ping", `env:${secret}`], "", /without a \$/],
    [["id", "--router", "env:SECRET"], "", /Cannot read --router/],
    [["id", "--identity", "-"], `{"secrets": ${secret}}`, /standard input: line 1/],
    [["id", "--identity", `{"secrets":"${secret.repeat(30)}"}`], "", /not the secret itself/],
    [["tox", "id", "--password", secret], "", /not the password itself/],
  ];

  for (const [args, input, expected] of attempts) {
    const { code, stderr } = await user.run(args, { input, env: { SECRET: secret } });
    assert.match(stderr, expected);
    assert.doesNotMatch(stderr, /hunter/);
    assert.notEqual(code, 0);
  }
});

Deno.test("a Tox profile's password is the same from a file, standard input and a variable", async () => {
  await using user = new User();
  const password = "# pass wörd ";
  const file = `${user.folder}/password`;
  Deno.writeTextFileSync(file, `\uFEFF${password}\r\n`);

  const { stdout } = await user.run(["tox", "id"], { env: { HASHMESH_TOX_PASSWORD: password } });
  assert.match((await user.run(["tox", "id"])).stderr, /--password/);
  assert.match((await user.run(["tox", "id", "--password", "-"], { input: `${password} ` })).stderr, /with a space/);

  for (const source of [file, "-", "env:WORD"]) {
    const options = { input: `${password}\n`, env: { WORD: password } };
    assert.equal((await user.run(["tox", "id", "--password", source], options)).stdout, stdout);
  }
});
