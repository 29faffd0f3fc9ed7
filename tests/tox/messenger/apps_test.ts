import assert from "node:assert/strict";
import { concatBytes, decodeHex, encodeText } from "../../../src/base/bytes.ts";
import { isRing } from "../../../src/tox/messenger/calls.ts";
import { decodeMessage } from "../../../src/tox/messenger/text.ts";
import { MessengerWorld, pattern } from "../../support/messengers.ts";

Deno.test("a message's text ends where an app's additions begin", () => {
  const read = (text, ...rest) => decodeMessage(concatBytes(encodeText(text), ...rest));

  assert.equal(read("größe\0\0", pattern(36)), "größe");
  assert.equal(read("zero id\0\0", new Uint8Array(36)), "zero id");
  assert.equal(read("from C\0"), "from C");
  assert.equal(read("from C\0\0\0", pattern(36)), "from C");
  assert.equal(read("one\0two"), "one\0two");
});

Deno.test("only a ring is a ring, wherever its field stands", () => {
  for (const fields of ["01010003010c00", "03010c01010000"]) assert.ok(isRing(decodeHex(fields)), fields);
  for (const fields of ["", "00", "0101", "01010200", "01010100", "03ff010100", "0001010000"]) {
    assert.ok(!isRing(decodeHex(fields)), fields);
  }
});

Deno.test("a ring is declined once, and the refusal gets no answer", () => {
  const world = new MessengerWorld();
  const [alice, bob] = world.pair();
  const heard = [];
  const line = alice.node.friends.connect(decodeHex(bob.tox.publicKey), { onPacket: (it) => heard.push(it.toHex()) });

  line.sendLossless(decodeHex("4501010003010400"));
  world.clock.advance(1000);

  assert.deepEqual(heard.filter((hex) => hex.startsWith("45")), ["4501010200"]);
  assert.deepEqual([alice.events.call.length, bob.events.call.length], [0, 1]);
});

Deno.test("an addition is taken off an action and a conference message too", async () => {
  const world = new MessengerWorld();
  const [alice, bob] = world.pair();
  const conference = alice.tox.createConference();

  bob.tox.on("conferenceInvite", ({ join }) => join());
  conference.invite(alice.friend);
  await world.until(() => bob.tox.conferences.length > 0 && conference.peers.length > 0);
  world.clock.advance(1000);

  alice.friend.send("waves\0\0id", { action: true });
  conference.send("all\0\0id");
  world.clock.advance(1000);

  assert.deepEqual([bob.events.message[0].text, bob.events.conferenceMessage[0].text], ["waves", "all"]);
});
