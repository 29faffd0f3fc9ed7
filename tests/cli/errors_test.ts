import assert from "node:assert/strict";
import { User } from "../support/cli.ts";
import { type Outcome, run } from "../support/process.ts";
import { startService } from "../support/tunnel.ts";

function assertOneLine({ code, stdout, stderr }: Outcome, pattern: RegExp, expectedCode = 1) {
  assert.match(stderr, /^hashmesh: [^\n]+\n$/);
  assert.match(stderr, pattern);
  assert.deepEqual({ code, stdout }, { code: expectedCode, stdout: "" });
}

Deno.test("a truncated or mistyped PEER gets one line with cause and remedy, and without the secret", async () => {
  await using server = new User();
  await using client = new User();

  const invite = await server.start(["share", "9"]).line();
  const secret = /invite=(\w+)/.exec(invite)[1];
  const mistyped = invite.replace(/cs3a=(.)/, (_, letter) => `cs3a=${letter === "a" ? "b" : "a"}`);

  const cases = [
    [invite.slice(0, invite.indexOf("cs3a=") + 37), /key has 20 bytes, needs 32.*Copy the whole URI/],
    [invite.slice(0, invite.indexOf("&check") - 2), /secret has 15 bytes, needs 16.*Copy the whole URI/],
    [mistyped, /a character of its key or its secret is wrong.*Copy/],
    [invite.slice(9), /Cannot read link URI/],
    ["a".repeat(51), /has 51 characters.*52/],
    ["b".repeat(51) + "a", /no address.*invite/],
    ["nobody", /Cannot find the peer "nobody".*hashmesh peers/],
    ["./absent.json", /no such file/],
  ];

  await Promise.all(cases.map(async ([peer, message]) => {
    const outcome = await client.run(["ping", peer]);

    assertOneLine(outcome, message);
    assert.ok(!outcome.stderr.includes(secret.slice(0, 16)));
  }));
});

Deno.test("a port in use gets one line with cause and remedy", async () => {
  await using service = await startService();
  await using server = new User();
  await using client = new User();

  const invite = await server.start(["share", "9"]).line();
  const message = /127.0.0.1:\d+: the port is in use. Stop the program that holds it, or choose another/;

  assertOneLine(await client.run(["share", "9", "--listen", `udp://${new URL(invite).host}`]), message);
  assertOneLine(await client.run(["forward", invite, `${service.port}:9`]), message);
  assertOneLine(await client.run(["share", "9", "--metrics", `127.0.0.1:${service.port}`]), message);
});

Deno.test("a home that cannot be made gets one line with cause and remedy", async () => {
  await using user = new User();
  Deno.writeTextFileSync(user.home, "");

  assertOneLine(await user.run(["id"]), /Cannot use .*home as the home folder: .*file.*--home DIR/);
});

Deno.test("a damaged or newer home is named, and left as it is", async () => {
  await using user = new User();
  await user.run(["invite"]);

  for (const name of ["identity.json", "trust.json", "version"]) {
    const path = `${user.home}/${name}`;
    const whole = Deno.readTextFileSync(path);
    const damaged = name === "version" ? "2\n" : whole.slice(0, -20);

    Deno.writeTextFileSync(path, damaged);
    assertOneLine(
      await user.run(["share", "9"]),
      name === "version" ? /format 2.*Upgrade/ : RegExp(`${path} is damaged`),
    );
    assert.equal(Deno.readTextFileSync(path), damaged);
    Deno.writeTextFileSync(path, whole);
  }
});

Deno.test("wrong usage exits with 2, and makes no home", async () => {
  await using user = new User();

  assertOneLine(await user.run(["forward"]), /PEER is missing. See `hashmesh forward --help`/, 2);
  assert.throws(() => Deno.statSync(user.home), Deno.errors.NotFound);
});

Deno.test("a URI that a real shell cut at & says to quote it", async () => {
  await using server = new User();
  await using client = new User();

  const invite = await server.start(["share", "9"]).line();
  const unquoted = (command: string, rest: string) =>
    run(["sh", "-c", `"$@" ${command} ${invite} ${rest}; wait`, "sh", ...client.command(["--timeout=0.5"])]);

  assert.match(
    (await unquoted("forward", "2222:9")).stderr,
    /is missing. If the shell cut the URI at &, put it in quotes/,
  );
  assert.match((await unquoted("ping", "")).stderr, /shell cuts it at & for lack of quotes/);
});

Deno.test("share points out a host that may be meant as a name, and invite a hashname that is not served", async () => {
  await using user = new User();
  await user.start(["share", "ssh:22", "--ciphers", "1a,3a"]).line(/"ssh" is a host.*write ssh=22/, "stderr");

  assertOneLine(await user.run(["invite"]), /running share has another hashname.*--ciphers/);
});
