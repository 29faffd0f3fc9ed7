import assert from "node:assert/strict";
import { decodeText } from "../../../src/base/bytes.ts";
import { splitText } from "../../../src/tox/messenger/text.ts";
import { formatToxId, parseToxId } from "../../../src/tox/messenger/tox_id.ts";
import { MessengerWorld } from "../../support/messengers.ts";

const ID = "576E54D6D156AECF0B2901A0D50EA5EBF9474C430C16FDDA4A4DE00E17C96348010203049E41";

Deno.test("a Tox ID is read as people paste it", () => {
  const wrapped = `${ID.slice(0, 40)}\r\n  ${ID.slice(40)}`;

  for (const text of [ID, ID.toLowerCase(), ` "${ID}" `, `<tox:${ID}>`, `“${ID}”`, wrapped, `\ufeff${ID}\n`]) {
    const { publicKey, nospam } = parseToxId(text);
    assert.equal(formatToxId(publicKey, nospam), ID);
  }

  assert.equal(parseToxId(ID.slice(0, 64)).nospam, undefined);
});

Deno.test("a wrong Tox ID is refused with its cause", () => {
  assert.throws(() => parseToxId(ID.replace("576E", "576F")), /checksum is wrong/);
  assert.throws(() => parseToxId(ID.slice(1)), /75 digits, needs 76/);
  assert.throws(() => parseToxId(ID.replace("5", "S")), /only 0-9 and A-F/);
});

Deno.test("long text is cut between characters as a reader sees them", () => {
  const split = (text, limit) => splitText(text, limit).map(decodeText);

  assert.deepEqual(split("abcd", 4), ["abcd"]);
  assert.deepEqual(split("abc€", 4), ["abc", "€"]);
  assert.deepEqual(split("abce\u0301", 4), ["abc", "e\u0301"]);
  assert.deepEqual(split("a🇳🇿🇳🇿", 14), ["a🇳🇿", "🇳🇿"]);
  assert.deepEqual(split("e\u0301\u0301\u0301", 4), ["e\u0301", "\u0301\u0301"]);
  assert.throws(() => split("", 4), RangeError);
});

Deno.test("a request needs the current nospam, and accepting it brings both online with their presence", () => {
  const world = new MessengerWorld();
  const [alice, bob] = [world.start("Alice"), world.start("Bob")];
  const oldId = bob.tox.id;

  bob.tox.nospam = "0a0b0c0d";
  bob.tox.status = "busy";
  bob.tox.statusMessage = "at work";
  alice.tox.addFriend(oldId, "old");
  world.clock.advance(20_000);
  assert.deepEqual(bob.events.request, []);

  const friend = alice.tox.addFriend(bob.tox.id, "it is me");
  world.clock.advance(20_000);
  assert.deepEqual(bob.events.request, [{ publicKey: alice.tox.publicKey, text: "it is me" }]);
  assert.equal(friend.lastSeen, undefined);

  bob.tox.addFriend(alice.tox.publicKey);
  world.clock.runUntil(() => friend.status === "busy");
  assert.deepEqual([friend.isOnline, friend.name, friend.statusMessage], [true, "Bob", "at work"]);
  assert.equal(alice.tox.toProfile().friends[0].request, undefined);
});

Deno.test("messages arrive once and in order over a lossy line, and each receipt follows its message", async () => {
  const world = new MessengerWorld();
  const [alice, bob] = world.pair();
  const texts = ["one", "ä".repeat(5000), "three"];
  const received = () => bob.events.message.map(({ text }) => text).join("");

  world.network.conditions = { delayMs: 20, loss: 0.2, duplication: 0.1, reordering: 0.2 };
  await world.clock.run(Promise.all(texts.map(async (text) => {
    await alice.friend.send(text);
    assert.ok(received().includes(text));
  })));

  assert.equal(received(), texts.join(""));
});

Deno.test("no receipt comes for a message that did not arrive", async () => {
  const world = new MessengerWorld();
  const [alice, bob] = world.pair();

  bob.host.crash();
  await assert.rejects(world.clock.run(alice.friend.send("hello?")), { code: "RESET" });
  await assert.rejects(alice.friend.send("hello?"), { code: "PEER_NOT_FOUND" });
  await assert.rejects(alice.friend.whenOnline({ signal: AbortSignal.abort("enough") }), /enough/);
  assert.equal(alice.events.offline.length, 1);
});

Deno.test("a handler that throws or rejects is reported, and the next message still arrives", async () => {
  const world = new MessengerWorld();
  const [alice, bob] = world.pair();

  bob.tox.on("message", ({ text }) => text === "throw" ? JSON.parse("{") : Promise.reject(new Error("rejected")));
  await world.clock.run(Promise.all([alice.friend.send("throw"), alice.friend.send("reject")]));

  assert.equal(bob.events.message.length, 2);
  assert.deepEqual(bob.errors.map(({ name }) => name), ["SyntaxError", "Error"]);
});

Deno.test("a caller's mistakes throw, and change nothing", () => {
  const [{ tox, friend }] = new MessengerWorld().pair();

  assert.throws(() => tox.name = "é".repeat(65), /130 bytes, 128 fit/);
  assert.throws(() => tox.status = "asleep", TypeError);
  assert.throws(() => tox.addFriend(tox.id), /our own key/);
  assert.throws(() => tox.addFriend(ID, "x".repeat(922)), /921 fit/);
  assert.throws(() => friend.sendPacket(Uint8Array.of(64, 1)), /160 to 191/);
  assert.deepEqual([tox.name, tox.status, tox.friends], ["Alice", "available", [friend]]);
});

Deno.test("a removed friend sees us go, and a stopped messenger leaves nothing running", async () => {
  const world = new MessengerWorld();
  const [alice, bob] = world.pair();

  alice.friend.remove();
  world.clock.runUntil(() => !bob.friend.isOnline, 1000);
  assert.deepEqual(alice.tox.toProfile().friends, []);

  const waiting = bob.friend.whenOnline();
  bob.tox.createConference();
  bob.stop();
  await assert.rejects(waiting, { code: "CLOSED" });
  world.clock.advance(0);
  assert.equal(bob.host.resources, 0);
});

Deno.test("a bot that accepts every request has only so many friends", () => {
  const { tox } = new MessengerWorld({ size: 0 }).start("Bot");
  const keyOf = (number) => number.toString(16).padStart(64, "0");

  for (let number = 1; number <= 4096; number++) tox.addFriend(keyOf(number));
  assert.throws(() => tox.addFriend(keyOf(4097)), /4096 friends/);

  tox.addFriend(keyOf(1)).remove();
  assert.equal(tox.addFriend(keyOf(4097)).publicKey, keyOf(4097));
});
