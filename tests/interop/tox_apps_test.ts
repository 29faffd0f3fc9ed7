import assert from "node:assert/strict";
import { openTox } from "../../tox.ts";
import { User } from "../support/cli.ts";
import {
  callLibrary,
  LIBTOXCORE_PACKAGES,
  nodeText,
  startStockNetwork,
  StockTox,
  until,
  withLength,
} from "../support/libtoxcore.ts";
import { makeCallback } from "../support/libtoxcore_symbols.ts";
import { pattern } from "../support/messengers.ts";
import { connect, isolatedTest, Namespace } from "../support/namespace.ts";
import { start } from "../support/process.ts";
import { befriend } from "../support/stock_peers.ts";
import { systemTest } from "../support/system.ts";

const CALL_FINISHED = 2;

// Each pair needs some ten seconds before libtoxcore is online, so they share that wait.
isolatedTest(import.meta, "what a Tox app sends is shown, joined or declined, and never just acknowledged", {
  packages: LIBTOXCORE_PACKAGES,
}, async () => {
  using network = await startStockNetwork({ wait: false });
  const joining = network.nodes.slice(0, 4).flatMap((node) => ["--tox-node", nodeText(node)]);

  const parts = [sendShowsWaitingMessages, listenerMeetsAnApp, listenerLosesItsReader, libraryPrintsUnheardMessages];
  const results = await Promise.allSettled(parts.map((part) => part(network, joining)));

  for (const result of results) if (result.status === "rejected") throw result.reason;
});

async function sendShowsWaitingMessages(network, joining) {
  await using user = new User({ timeoutMs: 60_000 });
  using stock = new StockTox({ nodes: network.nodes });

  // A note would cut the first of these, and blank out a part of the second.
  stock.on.friend_connection_status = ({ connection }) => {
    if (connection > 0) ["\n".repeat(1000) + "end", "?invite=abc"].forEach((text, kind) => stock.send(0, text, kind));
  };

  const sending = user.start(["tox", "send", ...joining, "--timeout", "60", stock.id, "-m", "too warm"]);
  stock.addFriend((await stock.next("friend_request")).publicKey);
  const { code, stdout, stderr } = await sending.exit();

  assert.deepEqual([code, stdout], [0, ""]);
  assert.ok(stderr.includes(`message ${stock.publicKey} ${"\\u000a".repeat(1000)}end\n`), stderr);
  assert.ok(stderr.includes(`action ${stock.publicKey} ?invite=abc\n`), stderr);
}

async function listenerMeetsAnApp(network, joining) {
  await using user = new User({ timeoutMs: 60_000 });
  using stock = new StockTox({ nodes: network.nodes });
  const { publicKey } = stock;

  const listener = user.start(["tox", "listen", "--json", "--join", ...joining, "--accept", publicKey]);
  const next = async (event) => JSON.parse(await listener.line(new RegExp(`"event":"${event}"`)));

  stock.addFriend((await next("ready")).id.slice(0, 64));
  await until("the listener", () => stock.friendConnection(0) > 0);

  // This is TRIfA's layout: the text, two zeros, an id and a time.
  stock.send(0, Uint8Array.of(...withLength("status")[0], 0, 0, ...pattern(36)));
  assert.equal((await next("message")).text, "status");

  const conference = stock.call("conference_new");
  stock.call("conference_invite", 0, conference);
  assert.deepEqual(await next("invite"), { event: "invite", publicKey, kind: "text" });

  const id = stock.read("conference_get_id", 32, conference).toHex().toUpperCase();
  assert.deepEqual(await next("joined"), { event: "joined", publicKey, conference: id });

  stock.call("conference_send_message", conference, 0, ...withLength("hello all"));
  assert.equal((await next("conference")).text, "hello all");

  assert.equal(await ring(stock), CALL_FINISHED);
  assert.deepEqual(await next("call"), { event: "call", publicKey });
}

/** Calls the first friend, and gives the state that the call comes to. */
async function ring(stock) {
  const calls = callLibrary("toxav_new", stock.pointer);
  let reached;
  const callback = makeCallback("friend state", ({ state }) => reached = state);

  try {
    callLibrary("toxav_callback_call_state", calls, callback.pointer, null);
    callLibrary("toxav_call", calls, 0, 48, 0);
    return await until("the call to be answered", () => reached, 20_000);
  } finally {
    callLibrary("toxav_kill", calls);
    callback.close();
  }
}

/** Each listener's output goes to a `head` that leaves after the Tox ID. The second has no other stream. */
async function listenerLosesItsReader(network, joining) {
  const [withLog, withNothing] = await Promise.all(["", "2>&1"].map(async (redirection) => {
    await using user = new User({ timeoutMs: 60_000 });
    using stock = new StockTox({ nodes: network.nodes });

    const command = user.command(["tox", "listen", ...joining, "--accept", stock.publicKey]);
    await using listener = start(["bash", "-c", `exec "$@" > >(head -n 1) ${redirection}`, "bash", ...command]);

    stock.addFriend((await listener.line()).slice(0, 64));
    await until("the listener", () => stock.friendConnection(0) > 0);
    stock.send(0, "is anybody there");

    const hasReceipt = () => stock.events.some(({ type }) => type === "friend_read_receipt");
    await until("a receipt or the end", () => hasReceipt() || !listener.isRunning);

    // A receipt that was sent in the last moment has to be read first.
    await new Promise((resolve) => setTimeout(resolve, 300));
    return [hasReceipt(), (await listener.stop()).stderr.includes("is anybody there")];
  }));

  assert.deepEqual({ withLog, withNothing }, { withLog: [true, true], withNothing: [false, false] });
}

async function libraryPrintsUnheardMessages(network) {
  using stock = new StockTox({ nodes: network.nodes });
  await using tox = await openTox({ nodes: network.nodes.map(nodeText) });
  await befriend({ tox }, stock);

  const printed = [];
  const { error } = console;
  console.error = (line) => printed.push(line);

  try {
    stock.send(0, "nobody\nlistens");
    await stock.next("friend_read_receipt");
  } finally {
    console.error = error;
  }

  assert.deepEqual(printed, [`Tox: message from ${stock.publicKey}: nobody\\u000alistens`]);
}

systemTest("two messengers meet on a cable that has no gateway", { root: true }, async () => {
  await Promise.all([["10.9.0.1/24", "10.9.0.2/24"], ["169.254.1.1/16", "169.254.7.2/16"]].map(async (addresses) => {
    await using left = await Namespace.create();
    await using right = await Namespace.create();
    await using alice = new User({ namespace: left });
    await using bob = new User({ namespace: right });
    await connect({ namespace: left, address: addresses[0] }, { namespace: right, address: addresses[1] });

    const aliceId = await alice.start(["tox", "id"]).line();
    const listener = bob.start(["tox", "listen", "--discover", "--accept", aliceId]);
    const sender = alice.start(["tox", "send", "--discover", await listener.line(), "-m", "hello"]);

    assert.equal((await sender.exit()).code, 0);
    assert.match(await listener.line(/^message/), / hello$/);
  }));
});
