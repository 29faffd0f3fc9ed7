import assert from "node:assert/strict";
import { deliver, flood, keyPairOf, nthAddress, sealerTo } from "../support/handshakes.ts";
import { assertEchoed, echo, serveEcho, World } from "../support/world.ts";

/** A client that has run this many short commands, and the request of each. */
function recordedRuns(count: number) {
  const world = new World({ delayMs: 25 });
  const [server, client] = [world.peer({ setUp: serveEcho }), world.peer()];
  const invite = server.mesh.invite();

  const recordings = Array.from({ length: count }, () => {
    const packets = [];
    world.filter = ({ sender, bytes }) => (sender === client.host && packets.push(bytes.slice()), true);

    const link = client.dial(invite);
    world.clock.advance(2000);
    link.close();
    world.clock.advance(2000);
    client.restart();
    return packets.slice(0, 2);
  });

  // A replay that arrives in the very round trip of the real handshake does the most harm.
  function replayAll(from: (index: number) => object) {
    recordings.forEach((packets, index) => deliver(server, packets, from(index)));
  }

  return { world, server, client, invite, recordings, replayAll };
}

Deno.test("a flood of recordings from ever new addresses delays the real peer by nothing, after a restart too", () => {
  const { world, server, client, invite, recordings } = recordedRuns(40);

  server.restart();
  flood(world, 2, (count) => deliver(server, recordings[count % 40], { ip: nthAddress(count) }));
  world.clock.advance(2000);
  assertEchoed(world, echo(client.dial(invite), 10), 200);
});

Deno.test("the offer to the latest request outlasts any number of older ones", () => {
  const { world, server, client, invite, replayAll } = recordedRuns(20);

  server.restart();
  world.clock.after(40, () => replayAll((index) => ({ ip: nthAddress(index) })));
  assertEchoed(world, echo(client.dial(invite), 10), 200);
});

Deno.test("replays from one address push out only their own offers, even if the real peer's clock went back", () => {
  const { world, server, client, invite, replayAll } = recordedRuns(20);

  server.restart();
  client.host.wallOffsetMs = -3_600_000;
  world.clock.after(40, () => replayAll((port) => ({ port })));
  assertEchoed(world, echo(client.dial(invite), 10), 200);
});

Deno.test("a peer whose clock went back gets in with its second request, whatever is replayed from wherever", () => {
  const { world, server, client, invite, replayAll } = recordedRuns(20);
  let count = 0;

  server.restart();
  client.host.wallOffsetMs = -3_600_000;

  // The offers are flushed after every reply to the real peer.
  world.filter = ({ sender, bytes }) => {
    if (sender === server.host && bytes.length > 200) {
      world.clock.after(5, () => replayAll(() => ({ ip: nthAddress(count++) })));
    }

    return true;
  };

  const elapsedMs = assertEchoed(world, echo(client.dial(invite), 10), 10_000);
  assert.ok(elapsedMs > 200, "the first offer was not lost");
});

Deno.test("a replay of the request that began the live session meets silence", () => {
  const world = new World();
  const [server, client] = [world.peer(), world.peer()];
  const packets = [];

  world.filter = ({ sender, bytes }) => (sender === client.host && packets.push(bytes.slice()), true);
  world.link(client, server);

  assert.equal(deliver(server, packets.slice(0, 2)), 0);
  assert.equal(server.mesh.drops.get("replayed_handshake"), 1);
  assert.deepEqual(server.mesh.links.get(client.mesh.name).exchange.candidates, []);
});

Deno.test("recordings that have heard an earlier challenge do not outrank the real peer", () => {
  const { world, server, client, invite } = recordedRuns(1);
  const keyPair = keyPairOf(client);
  const recordings = Array.from({ length: 20 }, () => sealerTo(server, { keyPair }).link({ heard: "aaaaaaaaaaaaa" }));

  world.clock.after(40, () => recordings.forEach((link, index) => deliver(server, [link], { ip: nthAddress(index) })));
  assertEchoed(world, echo(client.dial(invite), 10), 200);
});
