import assert from "node:assert/strict";
import { localFile } from "../../runtime/platform/files/transfer.ts";
import { ROOT, User } from "../support/cli.ts";
import { LIBTOXCORE_PACKAGES, nodeText, startStockNetwork, StockTox } from "../support/libtoxcore.ts";
import { assertSameBytes, pattern, readAll, streamOf } from "../support/messengers.ts";
import { isolatedTest } from "../support/namespace.ts";
import { eventually, start, temporaryFolder } from "../support/process.ts";
import { acceptAtStock, startOurs } from "../support/stock_peers.ts";
import { EXPECTED, fixture, PASSWORD } from "../support/tox_profiles.ts";

const SOMEBODY = EXPECTED["empty.tox"].toxId;

Deno.test("tox id shows a protected profile's ID, names what is wrong, and never changes the file", async () => {
  await using user = new User();
  const profile = `${user.folder}/me.tox`;
  const id = (password) => user.run(["tox", "id", "--profile", profile], { env: { HASHMESH_TOX_PASSWORD: password } });

  Deno.writeFileSync(profile, fixture("full-encrypted.tox"));
  const [right, wrong, none] = await Promise.all([id(PASSWORD), id("guess"), id("")]);

  assert.deepEqual([right.stdout, wrong.code, none.code], [`${EXPECTED["full.tox"].toxId}\n`, 1, 1]);
  assert.match(wrong.stderr, /the password is wrong/);
  assert.match(none.stderr, /needs its password.*HASHMESH_TOX_PASSWORD/);
  assert.deepEqual(Deno.readFileSync(profile), fixture("full-encrypted.tox"));

  Deno.truncateSync(profile, 9000);
  assert.match((await id(PASSWORD)).stderr, /me\.tox: the file is cut off/);
});

Deno.test("tox send says what is missing before it goes online", async () => {
  await using user = new User();

  for (
    const [args, code, message] of [
      [[SOMEBODY], 2, /nothing to send/],
      [[SOMEBODY.replace("5", "6"), "-m", "hi"], 2, /checksum is wrong/],
      [[SOMEBODY, "/no/such/file"], 1, /no such file/],
      [[SOMEBODY, "-m", "hi"], 1, /no node is known.*--tox-node/],
    ]
  ) {
    const outcome = await user.run(["tox", "send", ...args]);

    assert.equal(outcome.code, code);
    assert.match(outcome.stderr, message);
  }
});

isolatedTest(import.meta, "tox send, tox listen and the echo bot work in a network of libtoxcore nodes", {
  packages: LIBTOXCORE_PACKAGES,
}, async () => {
  using network = await startStockNetwork({ wait: false });
  const nodes = network.nodes.map(nodeText);
  const joining = nodes.slice(0, 4).flatMap((node) => ["--tox-node", node]);

  const results = await Promise.allSettled([
    sendToStock(network, joining),
    sendToListener(joining).then(() => resume(network, joining)).then(() => echo(network, nodes)),
  ]);

  for (const result of results) if (result.status === "rejected") throw result.reason;
});

async function sendToStock(network, joining) {
  await using user = new User({ timeoutMs: 60_000 });
  using stock = new StockTox({ nodes: network.nodes });
  const path = `${user.folder}/alert.log`;

  Deno.writeFileSync(path, pattern(50_000));
  const sending = user.start(["tox", "send", ...joining, "--timeout", "60", stock.id, path, "-m", "too warm"]);

  stock.addFriend((await stock.next("friend_request")).publicKey);
  assert.equal((await stock.next("friend_message")).text, "too warm");
  assert.ok(sending.isRunning);

  const accepted = await acceptAtStock(stock);
  assertSameBytes(await accepted.content(), pattern(50_000));
  assert.deepEqual([accepted.name, (await sending.exit()).code], ["alert.log", 0]);
}

async function sendToListener(joining) {
  await using alice = new User();
  await using bob = new User();
  await using stranger = new User();

  const aliceId = await alice.start(["tox", "id"]).line();
  const key = aliceId.slice(0, 64);
  const inbox = `${bob.folder}/inbox`;
  const listener = bob.start(["tox", "listen", ...joining, "--accept", aliceId, "--downloads", inbox]);
  const bobId = await listener.line();

  const sent = await alice.run(["tox", "send", ...joining, bobId, "-", "-m", "a\x1b[2J\nb"], { input: "piped" });
  assert.deepEqual([sent.code, sent.stdout], [0, ""]);
  assert.equal(await listener.line(/^message/), `message ${key} a\\u001b[2J\\u000ab`);
  assert.equal(await listener.line(/^file/), `file ${key} ${inbox}/stdin`);
  assert.equal(Deno.readTextFileSync(`${inbox}/stdin`), "piped");

  // The profile now knows nodes, and `script` gives the command a terminal for its progress bar.
  Deno.writeFileSync(`${alice.folder}/photo.jpg`, pattern(3_000_000));
  const command = alice.command(["tox", "send", bobId, `${alice.folder}/photo.jpg`]).map((word) => `'${word}'`);
  await using terminal = start(["script", "--quiet", "--return", "--command", command.join(" "), "/dev/null"]);

  assert.match((await terminal.exit()).stdout, /photo\.jpg {2}(waiting|\[[#-]{20}\]).*has arrived \(3\.0 MB\)/s);
  await listener.line(/^file/);
  assertSameBytes(Deno.readFileSync(`${inbox}/photo.jpg`), pattern(3_000_000));

  const unheard = await stranger.run(["tox", "send", ...joining, "--timeout", "1", bobId, "-m", "let me in"]);
  assert.equal(unheard.code, 1);
  assert.match(unheard.stderr, /Cannot reach the friend in 1 s/);

  assert.equal((await listener.stop()).code, 0);
  assert.doesNotMatch(listener.stdout, /let me in/);
}

/** A sender who stalls and vanishes leaves half a file; `tox send` of the same file supplies the other half. */
async function resume(network, joining) {
  await using alice = new User();
  await using bob = new User();

  const content = pattern(1371 * 1000);
  const half = content.length / 2;
  const [path, profile, inbox] = [`${alice.folder}/big.bin`, `${alice.folder}/me.tox`, `${bob.folder}/inbox`];
  Deno.writeFileSync(path, content);

  await using first = await startOurs(network, { profile });
  const listener = bob.start(["tox", "listen", "--json", ...joining, "--accept", first.tox.id, "--downloads", inbox]);
  const nextEvent = async (event) => JSON.parse(await listener.line(new RegExp(`"event":"${event}"`)));
  const { id } = await nextEvent("ready");

  const friend = first.tox.addFriend(id);
  await friend.whenOnline({ signal: AbortSignal.timeout(30_000) });

  await friend.send("\x9b2J\u202e");
  assert.equal((await nextEvent("message")).text, "\x9b2J\u202e");
  assert.doesNotMatch(listener.stdout, /[\x9b\u202e]/);

  const source = new ReadableStream({ start: (controller) => controller.enqueue(content.subarray(0, half)) });
  friend.sendFile({ ...localFile(path), source });
  await eventually(() =>
    [...Deno.readDirSync(inbox)].some(({ name }) => Deno.statSync(`${inbox}/${name}`).size === half)
  );
  await first.tox.close();
  await nextEvent("failed");

  assert.equal((await alice.run(["tox", "send", "--profile", profile, ...joining, id, path])).code, 0);
  assert.equal((await nextEvent("receiving")).offset, half);
  assertSameBytes(Deno.readFileSync((await nextEvent("file")).path), content);
}

async function echo(network, nodes) {
  using folder = temporaryFolder();
  await using bot = start([
    Deno.execPath(),
    "run",
    "-A",
    `${ROOT}examples/tox_echo_bot.ts`,
    `${folder.path}/p`,
    ...nodes,
  ]);
  await using ours = await startOurs(network);

  const friend = ours.tox.addFriend(await bot.line(), "hello");
  await friend.whenOnline({ signal: AbortSignal.timeout(30_000) });
  await friend.send("marco");
  assert.equal((await ours.next("message")).text, "marco");

  friend.sendFile({ name: "loop", source: streamOf(pattern(500_000)) });
  assertSameBytes(await readAll((await ours.next("file")).file.accept()), pattern(500_000));
  assert.deepEqual([(await bot.stop("SIGINT")).code, bot.stderr], [0, ""]);
}
