import assert from "node:assert/strict";
import { SeenNumbers } from "../../../src/tox/messenger/conference/seen.ts";
import { MessengerWorld } from "../../support/messengers.ts";

const conferenceOf = (member) => member.tox.conferences[0];
const onlineNames = (member) => conferenceOf(member).peers.filter((peer) => peer.isOnline).map(({ name }) => name);

/** Each member is a friend of the one before only, so every other link is the conference's own work. */
async function gather(count: number, options = {}) {
  const world = new MessengerWorld(options);
  const members = Array.from({ length: count }, (_, index) => world.start(`m${index}`));
  members[0].tox.createConference().title = "Tea room";

  for (let index = 1; index < count; index++) {
    const [inviter, guest] = [members[index - 1], members[index]];

    conferenceOf(inviter).invite(world.introduce(inviter, guest)[0]);
    await world.until(() => guest.events.conferenceInvite.length > 0);
    await world.clock.run(guest.events.conferenceInvite[0].join());
  }

  await untilWhole(world, members);
  return { world, members };
}

function untilWhole(world, members) {
  const others = (member) => members.filter((other) => other !== member).map(({ tox }) => tox.name).sort().join();
  return world.until(() => members.every((member) => onlineNames(member).sort().join() === others(member)));
}

function assertEverybodyHearsEverybodyOnce(world, members) {
  for (const member of members) member.events.conferenceMessage.length = 0;
  for (const member of members) conferenceOf(member).send(`from ${member.tox.name}`);
  world.clock.advance(10_000);

  for (const member of members) {
    const expected = members.filter((other) => other !== member).map(({ tox }) => `${tox.name}: from ${tox.name}`);
    const heard = member.events.conferenceMessage.map(({ peer, text }) => `${peer.name}: ${text}`);
    assert.deepEqual(heard.sort(), expected.sort());
  }
}

Deno.test("twelve members form a ring, and hear each message once through loss", async () => {
  const { world, members } = await gather(12);

  assertEverybodyHearsEverybodyOnce(world, members);
  world.clock.advance(70_000);
  world.network.conditions = { delayMs: 20, jitterMs: 30, loss: 0.1 };
  assertEverybodyHearsEverybodyOnce(world, members);

  for (const member of members) {
    assert.equal(conferenceOf(member).title, "Tea room");
    assert.equal(conferenceOf(member).membership.links.up.length, 4);
  }
});

Deno.test("titles, names, long actions and lossy packets reach every member", async () => {
  const { world, members: [speaker, ...listeners] } = await gather(7);
  world.clock.advance(10_000);

  conferenceOf(speaker).title = "Library";
  speaker.tox.name = "Speaker";
  conferenceOf(speaker).send("ö".repeat(1000), { action: true });
  assert.ok(conferenceOf(speaker).sendPacket(Uint8Array.of(200, 1, 2)));
  world.clock.advance(1000);

  for (const { tox, events } of listeners) {
    assert.equal(tox.conferences[0].title, "Library");
    assert.equal(events.conferenceMessage.map(({ text }) => text).join(""), "ö".repeat(1000));
    assert.ok(events.conferenceMessage.every(({ peer, action }) => action && peer.name === "Speaker"));
    assert.deepEqual(events.conferencePacket.map(({ bytes }) => [...bytes]), [[200, 1, 2]]);
  }
});

for (const ending of ["closes", "crashes and is frozen", "crashes and is back at once"]) {
  Deno.test(`a member who ${ending} rejoins from the profile`, async () => {
    for (const seed of [2, 5]) {
      const { world, members } = await gather(6, { seed });
      const [absent] = members.splice(seed, 1);

      if (ending === "closes") absent.stop();
      else absent.host.crash();

      if (ending !== "crashes and is back at once") {
        await untilWhole(world, members);
        assert.equal(conferenceOf(members[0]).peers.length, 5);
        conferenceOf(members[0]).title = "Renamed";
      }

      members.push(world.restart(absent));
      await untilWhole(world, members);

      assertEverybodyHearsEverybodyOnce(world, members);
      assert.equal(conferenceOf(members.at(-1)).title, conferenceOf(members[0]).title);
    }
  });
}

Deno.test("a member who leaves is forgotten, and those whom they introduced stay together", async () => {
  const { world, members } = await gather(5);
  const [leaver] = members.splice(2, 1);

  world.clock.advance(10_000);
  conferenceOf(leaver).leave();
  await untilWhole(world, members);

  assert.deepEqual(leaver.tox.toProfile().conferences, []);
  assert.equal(conferenceOf(members[0]).peers.length, 3);
  assertEverybodyHearsEverybodyOnce(world, members);
});

Deno.test("a newcomer stays in when their inviter drops out before the ring is up", async () => {
  const { world, members } = await gather(3);
  const inviter = members.pop();
  const guest = world.start("guest");

  conferenceOf(inviter).invite(world.introduce(inviter, guest)[0]);
  await world.until(() => guest.events.conferenceInvite.length > 0);
  await world.clock.run(guest.events.conferenceInvite[0].join());
  inviter.node.close();

  await untilWhole(world, [...members, guest]);
  assertEverybodyHearsEverybodyOnce(world, [...members, guest]);
});

Deno.test("members come together again after the network was down", async () => {
  const { world, members } = await gather(4);

  world.network.filter = ({ sender }) => !members.some(({ host }) => host === sender);
  world.clock.advance(90_000);
  assert.deepEqual(onlineNames(members[0]), []);
  assert.throws(() => conferenceOf(members[0]).send("anybody?"), { code: "PEER_NOT_FOUND" });

  world.network.filter = () => true;
  await untilWhole(world, members);
  assertEverybodyHearsEverybodyOnce(world, members);
});

Deno.test("members are not friends until they ask, and stay members when they part", async () => {
  const { world, members } = await gather(3);
  const [first, , last] = members;
  world.clock.advance(10_000);

  const friend = first.tox.addFriend(last.tox.id, "we have met");
  world.clock.runUntil(() => last.events.request.length > 0, 1000);
  assert.equal(friend.isOnline, false);

  world.introduce(first, last)[1].remove();
  world.clock.runUntil(() => !friend.isOnline, 1000);
  assertEverybodyHearsEverybodyOnce(world, members);
});

Deno.test("joining fails cleanly if the inviter has left", async () => {
  const world = new MessengerWorld();
  const [alice, bob] = world.pair();
  const conference = alice.tox.createConference();

  conference.invite(alice.friend);
  conference.leave();
  world.clock.advance(1000);

  await assert.rejects(world.clock.run(bob.events.conferenceInvite[0].join()), { code: "TIMED_OUT" });
  assert.deepEqual(bob.tox.conferences, []);
});

Deno.test("message numbers are new once, in any order and across the wrap", () => {
  const seen = new SeenNumbers(16);
  const add = (...numbers) => numbers.map((number) => seen.add(number, 0));

  assert.deepEqual(add(65534, 1, 65535, 0), [true, true, true, true]);
  assert.deepEqual(add(65534, 1, 65535, 0), [false, false, false, false]);
  assert.deepEqual(add(8193, 2, 8192), [true, false, true]);
  assert.equal(seen.add(2, 61_000), true);
});
