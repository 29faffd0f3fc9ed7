import assert from "node:assert/strict";
import { PIECE_BYTES } from "../../src/tox/messenger/packets.ts";
import {
  LIBTOXCORE_PACKAGES,
  nodeText,
  startStockNetwork,
  StockTox,
  until,
  withLength,
} from "../support/libtoxcore.ts";
import { assertSameBytes, pattern, readAll, streamOf } from "../support/messengers.ts";
import { isolatedTest } from "../support/namespace.ts";
import { acceptAtStock, befriend, Control, offerFromStock, startOurs, UNKNOWN_SIZE } from "../support/stock_peers.ts";

const CONTENT = pattern(60_000);

// Each pair needs some ten seconds before libtoxcore is online, so they share that wait.
isolatedTest(import.meta, "requests, presence, messages, packets and files cross with libtoxcore both ways", {
  packages: LIBTOXCORE_PACKAGES,
}, async () => {
  using network = await startStockNetwork({ wait: false });

  const results = await Promise.allSettled([
    weAskAndChat(network),
    stockAsksAndControlsFiles(network),
    filesCross(network, { isTcpOnly: false }),
    filesCross(network, { isTcpOnly: true }),
  ]);

  for (const result of results) if (result.status === "rejected") throw result.reason;
});

async function weAskAndChat(network) {
  using stock = new StockTox({ nodes: network.nodes });
  await using ours = await startOurs(network);
  const { tox } = ours;

  Object.assign(tox, { name: "Zoë 🦊", statusMessage: "testing", status: "away" });
  const friend = tox.addFriend(stock.id, "x".repeat(921));
  const request = await stock.next("friend_request");
  assert.deepEqual([request.publicKey, request.text], [tox.publicKey, "x".repeat(921)]);

  stock.addFriend(request.publicKey);
  await stock.next("friend_name", ({ text }) => text === "Zoë 🦊");
  await stock.next("friend_status_message", ({ text }) => text === "testing");
  await stock.next("friend_status", ({ status }) => status === 1);

  stock.call("self_set_name", ...withLength("Carol ☕"));
  stock.call("self_set_status_message", ...withLength("at lunch"));
  stock.call("self_set_status", 2);
  stock.call("self_set_typing", 0, true);
  await until("its presence", () => friend.isTyping && friend.status === "busy" && friend.statusMessage === "at lunch");
  assert.equal(friend.name, "Carol ☕");

  friend.setTyping(true);
  await stock.next("friend_typing", ({ typing }) => typing);
  await messagesCross(ours, friend, stock);

  for (const [kind, id] of [["lossless", 160], ["lossy", 200]]) {
    const packet = pattern(1373).with(0, id);

    assert.ok(friend.sendPacket(packet));
    assert.deepEqual((await stock.next(`friend_${kind}_packet`)).bytes, packet);
    stock.call(`friend_send_${kind}_packet`, 0, ...withLength(packet));
    assert.deepEqual((await ours.next("packet")).bytes, packet);
  }

  friend.remove();
  await until("libtoxcore to see us go", () => stock.friendConnection(0) === 0, 20_000);
}

async function messagesCross(ours, friend, stock) {
  const long = "a" + "🦊".repeat(700);

  await friend.send(long);
  await friend.send("waves", { action: true });

  const received = stock.events.filter(({ type }) => type === "friend_message");
  assert.deepEqual(received.map(({ kind }) => kind), [0, 0, 0, 1]);
  assert.equal(received.map(({ text }) => text).join(""), `${long}waves`);

  for (const kind of [0, 1]) {
    const sentId = stock.send(0, "é".repeat(686), kind);

    assert.deepEqual(await ours.next("message"), { friend, text: "é".repeat(686), action: kind === 1 });
    await stock.next("friend_read_receipt", ({ id }) => id === sentId);
  }
}

async function filesCross(network, { isTcpOnly }) {
  const relays = isTcpOnly ? network.relays : [];
  using stock = new StockTox({ udp: !isTcpOnly, nodes: network.nodes, relays });
  await using ours = await startOurs(network, { listen: isTcpOnly ? [] : undefined, relays: relays.map(nodeText) });
  const { friend } = await befriend(ours, stock);

  await messagesCross(ours, friend, stock);
  assert.deepEqual([friend.isDirect, stock.friendConnection(0)], isTcpOnly ? [false, 1] : [true, 2]);

  for (
    const { length, hasSize = true, offset = 0 } of [
      { length: CONTENT.length },
      { length: CONTENT.length, offset: 55_555 },
      { length: 0 },
      { length: 2 * PIECE_BYTES },
      { length: 2 * PIECE_BYTES, hasSize: false },
      { length: 3000, hasSize: false },
    ]
  ) {
    const content = CONTENT.subarray(0, length);
    const size = hasSize ? length : undefined;

    const sent = friend.sendFile({ name: "ünï.bin", size, source: streamOf(content) });
    const accepted = await acceptAtStock(stock, offset);
    assert.deepEqual([accepted.name, accepted.size], ["ünï.bin", size ?? Number(UNKNOWN_SIZE)]);
    assertSameBytes(await accepted.content(), content.subarray(offset));
    await sent.done;

    const offered = offerFromStock(stock, content, hasSize ? undefined : UNKNOWN_SIZE);
    const { file } = await ours.next("file");
    assert.deepEqual([file.name, file.size], ["from stock.bin", size]);
    assertSameBytes(await readAll(file.accept({ offset })), content.subarray(offset));
    await offered.done();
  }
}

async function stockAsksAndControlsFiles(network) {
  using stock = new StockTox({ nodes: network.nodes });
  await using ours = await startOurs(network);

  stock.addFriend(ours.tox.id, "may I?");
  assert.deepEqual(await ours.next("request"), { publicKey: stock.publicKey, text: "may I?" });

  const friend = ours.tox.addFriend(stock.publicKey);
  await friend.whenOnline({ signal: AbortSignal.timeout(60_000) });

  /** Pauses and resumes from each side, and has the other side notice. */
  async function pauseBothWays(transfer, number, beforeResuming) {
    const stockHears = (wanted) => stock.next("file_recv_control", ({ control }) => control === wanted);

    transfer.pause();
    await stockHears(Control.PAUSE);
    stock.call("file_control", 0, number, Control.PAUSE);
    transfer.resume();
    await stockHears(Control.RESUME);
    await until("its pause", () => transfer.isPaused);

    await beforeResuming();
    stock.call("file_control", 0, number, Control.RESUME);
  }

  const gate = Promise.withResolvers();
  const sent = friend.sendFile({ name: "slow", size: CONTENT.length, source: () => gate.promise });
  const accepted = await acceptAtStock(stock);

  await until("it to accept", () => sent.isAccepted);
  await pauseBothWays(sent, accepted.file, async () => {
    gate.resolve(streamOf(CONTENT));
    await friend.send("this overtakes the paused file");
    assert.equal(accepted.pieces.length, 0);
  });
  assertSameBytes(await accepted.content(), CONTENT);

  const offered = offerFromStock(stock, pattern(200_000));
  const { file } = await ours.next("file");
  file.pause();
  const bytes = readAll(file.accept());

  await stock.next("file_recv_control", ({ control }) => control === Control.RESUME);
  await pauseBothWays(file, offered.file, () => {});
  assertSameBytes(await bytes, pattern(200_000));

  await cancelBothWays(ours, friend, stock);
}

async function cancelBothWays(ours, friend, stock) {
  const stockHearsCancel = () => stock.next("file_recv_control", ({ control }) => control === Control.CANCEL);
  const offerEndless = () => friend.sendFile({ name: "endless", source: new ReadableStream() });

  const refused = offerEndless();
  stock.call("file_control", 0, (await stock.next("file_recv")).file, Control.CANCEL);
  await assert.rejects(refused.done, { code: "REFUSED" });

  const withdrawn = offerEndless();
  await acceptAtStock(stock);
  withdrawn.cancel();
  await stockHearsCancel();

  offerFromStock(stock, CONTENT);
  (await ours.next("file")).file.cancel();
  await stockHearsCancel();

  const { file: number } = offerFromStock(stock, CONTENT);
  const { file } = await ours.next("file");
  stock.call("file_control", 0, number, Control.CANCEL);
  await assert.rejects(readAll(file.accept()));
}
