import assert from "node:assert/strict";
import { joinSpokenCode } from "../../cli/spoken_code.ts";
import { parseLinkUri } from "../../src/wire/uri.ts";
import { User } from "../support/cli.ts";
import { mustRun, run } from "../support/process.ts";
import { systemTest } from "../support/system.ts";

const SHORT = /^link:\/\/[\w.:-]+\/_[a-zA-Z\d]+$/;
const LONG = /^link:\/\/.*\?cs3a=.*&check=/;

const shellLine = (words) => words.map((word) => `'${word}'`).join(" ");

async function assertPings(user, ...args) {
  const { code, stderr } = await user.run(["ping", "-c1", ...args]);
  assert.equal(code, 0, stderr);
}

/** Makes a picture of the block characters, as a terminal shows them, and has zbar read it. */
async function scan(drawing, folder) {
  const scale = (items) => items.flatMap((item) => Array(4).fill(item));
  const rows = drawing.flatMap((line) =>
    ["█▀", "█▄"].map((lit) => scale([...line].map((cell) => lit.includes(cell) ? 0 : 1)))
  );
  const picture = scale(rows.map((row) => row.join(" ")));

  Deno.writeTextFileSync(`${folder}/code.pbm`, `P1\n${rows[0].length} ${picture.length}\n${picture.join("\n")}\n`);
  return (await run(["zbarimg", "--raw", "--quiet", "--nodbus", `${folder}/code.pbm`])).stdout.trim();
}

systemTest("a short invite through a router", { packages: ["util-linux", "zbar-tools", "zsh"] }, async (test) => {
  await using operator = new User();
  await using server = new User();
  await using client = new User();

  const router = await operator.start(["router", "--short"]).line();
  const share = server.start(["share", "9", "--qr", "--router", router]);
  const long = await share.line();

  await share.line(/^Sharing/, "stderr");
  const drawing = share.stderr.split("\n").filter((line) => /[█▀▄]/.test(line));
  const short = await scan(drawing, server.folder);

  await test.step("is what the QR code holds, within 80 columns, while redirected output stays long", () => {
    assert.match(router, SHORT);
    assert.match(long, LONG);
    assert.match(short, SHORT);
    assert.ok(drawing.every((line) => line.length <= 80));
    assert.deepEqual(parseLinkUri(short).secret, parseLinkUri(long).secret);
  });

  await test.step("works unquoted in sh and zsh, by the router alone", async () => {
    const elsewhere = short.replace(/:\d+\//, ":9/");

    for (const shell of ["sh", "zsh"]) {
      await mustRun([shell, "-c", `${shellLine(client.command(["ping", "-c1"]))} ${elsewhere}`]);
    }
  });

  await test.step("is what a terminal shows, unless --long is given", async () => {
    for (const [options, form] of [[[], SHORT], [["--long"], LONG]]) {
      const { stdout } = await run(["script", "-qec", shellLine(server.command(["invite", ...options])), "/dev/null"]);
      assert.match(/link:\S+/.exec(stdout)[0], form);
    }
  });

  await test.step("is refused at once when it is cut, and is never repeated in a message", async () => {
    const cut = await client.run(["ping", short.slice(0, -5)]);
    assert.deepEqual([cut.code, /cut short/.test(cut.stderr), /quotes/.test(cut.stderr)], [1, true, false]);

    const misplaced = await client.run(["share", short]);
    assert.match(misplaced.stderr, /link:\/\//);
    assert.ok(!misplaced.stderr.includes(short.split("_")[1].slice(0, 8)), misplaced.stderr);
  });

  await test.step("is revoked from a file", async () => {
    Deno.writeTextFileSync(`${server.folder}/invite.txt`, `# The guest's invite\n${short}\n${share.stderr}`);
    assert.match((await server.run(["revoke", `${server.folder}/invite.txt`])).stderr, /The invite is withdrawn/);
  });

  await test.step("also has a form that names only the router", async () => {
    const hidden = await server.start(["share", "10", "--router", router, "--router-uri", "--short"]).line();

    assert.match(hidden, SHORT);
    await assertPings(client, hidden);
  });
});

Deno.test("an invite with no short form is printed long, with the reason", async () => {
  await using user = new User();
  const { stdout, stderr } = await user.run(["invite", "--short", "--ciphers", "2a,3a"]);

  assert.match(stdout, LONG);
  assert.match(stderr, /no short form.*cipher set 2a/);
  assert.equal((await user.run(["invite", "--short", "--long"])).code, 2);
});

Deno.test("every command that invites takes --code, and the five words need no quotes", async (test) => {
  await using operator = new User();
  await using server = new User();
  await using client = new User();

  const viaRouter = ["--router", await operator.start(["router", "--open"]).line()];

  await test.step("invite, which meets at the router of the running share", async () => {
    await using share = server.start(["share", "9", ...viaRouter]);
    await share.line();

    const invite = server.start(["invite", "--code"]);
    await assertPings(client, ...(await invite.line()).split("-"), ...viaRouter);
    assert.equal((await invite.exit()).code, 0);
  });

  await test.step("pipe", async () => {
    const waiting = server.start(["pipe", "--code", ...viaRouter], { input: "" });
    const words = (await waiting.line(/^[a-z]+(-[a-z]+){4}$/, "stderr")).split("-");

    assert.equal((await client.run(["pipe", ...words, "pipe", ...viaRouter], { input: "hello" })).code, 0);
    assert.equal((await waiting.exit()).stdout, "hello");
  });

  await test.step("router, whose saved name then serves for --router", async () => {
    await using member = new User();
    const words = (await server.start(["router", "--code", ...viaRouter]).line()).split("-");
    await assertPings(member, ...words, ...viaRouter);

    const invite = await member.start(["share", "9", "--short", "--router", `${words[0]}-${words[1]}`]).line();
    await assertPings(client, invite.replace(/:\d+\//, ":9/"));
  });
});

Deno.test("only words that are meant as a code are joined", async () => {
  const words = ["apple", "tiger", "ocean", "violin", "basket"];

  assert.deepEqual(await joinSpokenCode([...words, "80:web"], ["forward PEER SPEC..."]), [words.join("-"), "80:web"]);
  assert.deepEqual(await joinSpokenCode(words, ["revoke PEER [NAME...]"]), [words.join("-")]);
  assert.deepEqual(await joinSpokenCode(words, ["grant PEER NAME..."]), words);
  assert.deepEqual(await joinSpokenCode(words, ["invite [NAME...]"]), words);
  assert.deepEqual(await joinSpokenCode(words.slice(1), ["revoke PEER [NAME...]"]), words.slice(1));

  await assert.rejects(joinSpokenCode(words.slice(1), ["ping PEER"]), /has 4 words, needs 5/);
  await assert.rejects(joinSpokenCode(words.with(2, "osean"), ["ping PEER"]), /word 3 is not on the word list/);
});
