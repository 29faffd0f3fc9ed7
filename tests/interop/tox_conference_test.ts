import assert from "node:assert/strict";
import {
  callLibrary,
  LIBTOXCORE_PACKAGES,
  startStockNetwork,
  StockTox,
  until,
  withLength,
} from "../support/libtoxcore.ts";
import { isolatedTest } from "../support/namespace.ts";
import { temporaryFolder } from "../support/process.ts";
import { befriend, startOurs } from "../support/stock_peers.ts";

const AUDIO_PACKET_ID = 192;

isolatedTest(
  import.meta,
  "a conference of five, ours and libtoxcore's, hears each message once and outlives restarts",
  {
    packages: LIBTOXCORE_PACKAGES,
  },
  async () => {
    using network = await startStockNetwork({ wait: false });
    const results = await Promise.allSettled([fiveMembers(network), audioCrosses(network)]);

    for (const result of results) if (result.status === "rejected") throw result.reason;
  },
);

/** Members of both kinds, behind the same few methods. */
async function ourMember(network, name, profile) {
  const ours = await startOurs(network, { profile });
  const conference = () => ours.tox.conferences[0];
  ours.tox.name = name;

  return {
    ...ours,
    name,
    title: () => conference().title,
    names: (isOnline = true) => conference().peers.filter((peer) => peer.isOnline === isOnline).map(({ name }) => name),
    say: (text, kind = 0) => conference().send(text, { action: kind === 1 }),
    heard: () => ours.events.conferenceMessage.map(({ text, action }) => `${Number(action)} ${text}`),
  };
}

function stockMember(network, name, savedata) {
  const stock = new StockTox({ nodes: network.nodes, savedata });
  stock.call("self_set_name", ...withLength(name));

  function names(isOnline = true) {
    const prefix = isOnline ? "conference_peer" : "conference_offline_peer";
    const all = Array.from(
      { length: stock.call(`${prefix}_count`, 0) },
      (_, peer) => stock.readText(`${prefix}_get_name`, 0, peer),
    );
    return all.filter((other) => other !== name);
  }

  return {
    stock,
    name,
    names,
    title: () => stock.readText("conference_get_title", 0),
    say: (text, kind = 0) => stock.call("conference_send_message", 0, kind, ...withLength(text)),
    heard: () =>
      stock.events.filter(({ type }) => type === "conference_message").map(({ kind, text }) => `${kind} ${text}`),
    [Symbol.dispose]: () => stock.close(),
  };
}

function untilWhole(members) {
  const others = (member) => members.filter((other) => other !== member).map(({ name }) => name).sort().join();
  const lists = () => members.map((member) => `${member.name}: ${member.names().sort()}`).join("; ");

  return until("full peer lists", () => members.every((member) => member.names().sort().join() === others(member)))
    .catch((cause) => Promise.reject(new Error(`The lists are ${lists()}`, { cause })));
}

/** A copy would travel the same links as the message that follows it, so that one shows when to count. */
async function assertEachMessageArrivesOnce(members, round) {
  for (const [kind, stage] of ["text", "action", "end"].entries()) {
    const line = (member) => `${round} ${stage} ${member.name}`;
    for (const member of members) member.say(line(member), kind % 2);

    // libtoxcore also reports its own message, when that comes back.
    await until(
      `every ${stage} of round ${round}`,
      () =>
        members.every((listener) =>
          members.every((speaker) =>
            (speaker === listener && !listener.stock) || listener.heard().includes(`${kind % 2} ${line(speaker)}`)
          )
        ),
    );
  }

  for (const member of members) assert.deepEqual(member.heard(), [...new Set(member.heard())]);
}

async function stockJoins(stock) {
  const { friend, cookie } = await stock.next("conference_invite");
  stock.call("conference_join", friend, ...withLength(cookie));
  await stock.next("conference_connected");
}

/** Friendship runs only along the chain ann, bob, cat, dan, eve; bob and dan are libtoxcore. */
async function fiveMembers(network) {
  await using stack = new AsyncDisposableStack();
  const profile = `${stack.use(temporaryFolder()).path}/cat.tox`;

  const ann = stack.use(await ourMember(network, "ann"));
  const bob = stack.use(stockMember(network, "bob"));
  let cat = stack.use(await ourMember(network, "cat", profile));
  let dan = stack.use(stockMember(network, "dan"));
  const eve = stack.use(await ourMember(network, "eve"));

  const pairs = [[ann, bob], [cat, bob], [cat, dan], [eve, dan]];
  const [annBob, catBob, catDan, eveDan] = await Promise.all(pairs.map(([ours, { stock }]) => befriend(ours, stock)));

  const conference = ann.tox.createConference();
  conference.title = "Tea room";
  conference.invite(annBob.friend);
  await stockJoins(bob.stock);

  bob.stock.call("conference_invite", catBob.number, 0);
  (await (await cat.next("conferenceInvite")).join()).invite(catDan.friend);
  await stockJoins(dan.stock);

  dan.stock.call("conference_invite", eveDan.number, 0);
  await (await eve.next("conferenceInvite")).join();

  const everybody = () => [ann, bob, cat, dan, eve];
  const untilTitle = (title) => until(title, () => everybody().every((member) => member.title() === title));

  await untilWhole(everybody());
  await assertEachMessageArrivesOnce(everybody(), "first");
  await untilTitle("Tea room");

  dan.stock.call("conference_set_title", 0, ...withLength("By dan"));
  await untilTitle("By dan");
  conference.title = "By ann";
  await untilTitle("By ann");

  // The two ends of the chain may need longer to link than the rest, and must not be left without a way round.
  await until("a ring", () => [ann, eve].every(({ tox }) => tox.conferences[0].membership.links.up.length === 4));

  await cat.tox.close();
  await untilWhole([ann, bob, dan, eve]);
  assert.deepEqual([bob.names(false), ann.names(false)], [["cat"], ["cat"]]);

  cat = stack.use(await ourMember(network, "cat", profile));
  await untilWhole(everybody());
  await assertEachMessageArrivesOnce(everybody(), "second");

  const savedata = dan.stock.save();
  dan.stock.close();
  await untilWhole([ann, bob, cat, eve]);
  assert.deepEqual(eve.names(false), ["dan"]);

  dan = stack.use(stockMember(network, "dan", savedata));
  await untilWhole(everybody());
  await assertEachMessageArrivesOnce(everybody(), "third");

  eve.tox.conferences[0].leave();
  dan.stock.call("conference_delete", 0);
  await untilWhole([ann, bob, cat]);
  await until("both to be forgotten", () => [ann, bob, cat].every((member) => member.names(false).length === 0));
}

/** libtoxcore's only lossy messages are those of audio conferences. It must play the sound that we send back. */
async function audioCrosses(network) {
  using stock = new StockTox({ nodes: network.nodes });
  await using ours = await startOurs(network);
  let framesPlayed = 0;

  const parameters = ["pointer", "u32", "u32", "pointer", "u32", "u8", "u32", "pointer"];
  const onAudio = new Deno.UnsafeCallback({ parameters, result: "void" }, () => void framesPlayed++);

  const { number } = await befriend(ours, stock);
  callLibrary("toxav_add_av_groupchat", stock.pointer, onAudio.pointer, null);
  stock.call("conference_invite", number, 0);

  const invitation = await ours.next("conferenceInvite");
  const conference = await invitation.join();
  assert.equal(invitation.kind, "audio");

  const sound = new Int16Array(960).map((_, index) => 8000 * Math.sin(index / 10));
  ours.tox.on("conferencePacket", ({ bytes }) => conference.sendPacket(bytes));

  await until("libtoxcore to play our packets", () => {
    callLibrary("toxav_group_send_audio", stock.pointer, 0, sound, sound.length, 1, 48_000);
    return framesPlayed > 0;
  });

  assert.equal(ours.events.conferencePacket[0].bytes[0], AUDIO_PACKET_ID);
  stock.close();
  onAudio.close();
}
