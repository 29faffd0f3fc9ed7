import assert from "node:assert/strict";
import { watchForRivals } from "../../../../runtime/features/clones/rivals.ts";
import { watchForTwins } from "../../../../runtime/features/clones/twins.ts";
import { deliver } from "../../../support/handshakes.ts";
import { echo, serveEcho, World } from "../../../support/world.ts";

/** A peer that lists what it has noticed. */
function watching(world: World, options = {}) {
  const noticed = new Set();
  let ask;

  const peer = world.peer({
    ...options,
    setUp(mesh) {
      serveEcho(mesh);
      watchForRivals(mesh, { onRivals: () => noticed.add("rivals"), onTold: () => noticed.add("told") });
      ask = watchForTwins(mesh, () => noticed.add("twin"));
    },
  });

  const askAt = ({ mesh }) => ask(peer.mesh.pipeFor(mesh.paths()[0]));
  return Object.assign(peer, { noticed: () => [...noticed], askAt });
}

Deno.test("two machines that dial with one identity are both told, and so is the user of their peer", () => {
  for (const isBusy of [true, false]) {
    const world = new World({ delayMs: 10 });
    const [server, first] = [watching(world), watching(world)];
    const second = watching(world, { identity: first.options.identity });
    const invite = server.mesh.invite();
    const links = [first.dial(invite), second.dial(invite)];

    for (let seconds = 0; seconds < (isBusy ? 20 : 300); seconds++) {
      if (isBusy) links.forEach((link) => echo(link, 10));
      world.clock.advance(1000);
    }

    assert.deepEqual([server.noticed(), first.noticed(), second.noticed()], [["rivals"], ["told"], ["told"]]);
  }
});

Deno.test("restarts, outages and several processes of one home are not taken for clones", () => {
  const world = new World({ delayMs: 10 });
  const [server, client] = [watching(world), watching(world)];
  const sibling = watching(world, { identity: client.options.identity, instance: 1 });
  const invite = server.mesh.invite();

  sibling.dial(invite);

  for (let round = 0; round < 3; round++) {
    const link = client.dial(invite);
    world.clock.advance(5000);
    server.restart();
    world.clock.advance(60_000);

    world.filter = () => false;
    world.clock.advance(60_000);
    world.filter = () => true;
    world.clock.advance(60_000);

    assert.equal(link.state, "up");
    client.restart();
  }

  assert.deepEqual([server, client, sibling].flatMap((peer) => peer.noticed()), []);
});

Deno.test("a copy that asks where its home last served finds its twin, and the twin learns of it too", () => {
  const world = new World({ delayMs: 10 });
  const original = watching(world);
  const copy = watching(world, { identity: original.options.identity });

  copy.askAt(original);
  world.clock.advance(1000);
  assert.deepEqual([original.noticed(), copy.noticed()], [["twin"], ["twin"]]);
});

Deno.test("oneself, a sibling, a stranger and a recording are no twins", () => {
  const world = new World({ delayMs: 10 });
  const [original, stranger] = [watching(world), watching(world)];
  const { identity } = original.options;
  const sibling = watching(world, { identity, instance: 1 });

  for (const other of [original, stranger, sibling]) original.askAt(other);
  world.clock.advance(1000);
  assert.deepEqual([original, stranger, sibling].flatMap((peer) => peer.noticed()), []);

  const [former, copy] = [watching(world, { identity }), watching(world, { identity })];
  const recorded = [];

  world.filter = ({ bytes }) => (recorded.push(bytes.slice()), true);
  copy.askAt(former);
  world.clock.advance(1000);

  let replies = 0;

  for (let round = 0; round < 100; round++) {
    replies += deliver(original, recorded);
    world.clock.advance(5000);
  }

  assert.deepEqual(original.noticed(), []);
  assert.equal(replies, 2 * 64);
});
