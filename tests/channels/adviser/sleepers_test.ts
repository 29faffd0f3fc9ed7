import assert from "node:assert/strict";
import { MAX_SLEEP_MS, MAX_SLEEPERS } from "../../../channels/adviser/sleepers.ts";
import { RouterWorld } from "../../support/router_world.ts";
import { World } from "../../support/world.ts";

const HOUR_MS = 3_600_000;

/** Accepts channels of type "shell" as a tunnel does, and returns the list to which each is added. */
function serveShells(mesh) {
  const shells = [];

  mesh.handleReliable("shell", (_link, channel) => {
    channel.isConnection = true;
    channel.accept();
    shells.push(channel);
  });

  return shells;
}

function openShell(link) {
  return Object.assign(link.openReliable({ type: "shell" }), { isConnection: true });
}

for (
  const [kind, sleeper, clockStoodStill] of [
    ["none", "client", false],
    ["port-restricted", "client", true],
    ["symmetric", "client", false],
    ["symmetric", "server", true],
    ["udp-blocked", "server", false],
  ] as const
) {
  Deno.test(`with ${kind} for a NAT, an idle connection outlives a night's sleep of the ${sleeper}`, () => {
    const world = new RouterWorld();
    const scene = world.trio(kind);
    const shells = serveShells(scene.server.mesh);
    const shell = openShell(scene.link);
    world.clock.advance(5000);

    scene[sleeper].host.sleep();
    world.clock.advance(9 * HOUR_MS);
    scene[sleeper].host.wake({ clockStoodStill });

    shell.write(Uint8Array.of(7));
    world.clock.runUntil(() => shells[0].read(), 15_000);
    assert.deepEqual([shell.state, shells[0].state], ["open", "open"]);
  });
}

Deno.test("a peer that never wakes is forgotten after a day", () => {
  const world = new World();
  const { server, client, link } = world.pair();
  const shells = serveShells(server.mesh);

  openShell(link);
  world.clock.advance(1000);
  client.host.crash();

  world.clock.advance(MAX_SLEEP_MS - HOUR_MS);
  assert.equal(shells[0].state, "open");

  world.clock.advance(2 * HOUR_MS);
  assert.deepEqual([shells[0].error.code, server.mesh.links.size, world.clock.pending], ["TIMED_OUT", 0, 0]);
});

/** Each of the clients opens this many connections and vanishes. Returns their links at the server. */
function vanish(connectionCounts: number[]) {
  const world = new World();
  const server = world.peer({ setUp: serveShells });

  const links = connectionCounts.map((count) => {
    const client = world.peer();
    const link = world.link(client, server);

    for (let index = 0; index < count; index++) openShell(link);
    world.clock.advance(count > 1 ? 1000 : 50);
    client.host.crash();
    return server.mesh.links.get(client.mesh.name)!;
  });

  world.clock.advance(130_000);
  return links;
}

Deno.test("only so many silent peers are waited for", () => {
  const links = vanish(Array(MAX_SLEEPERS + 2).fill(1));
  assert.deepEqual(links.flatMap((link, index) => link.isClosed ? [index] : []), [0, 1]);
});

Deno.test("a silent peer that holds too much is given up, and not the others", () => {
  assert.deepEqual(vanish([1, 900, 3]).map((link) => link.isClosed), [false, true, false]);
});
