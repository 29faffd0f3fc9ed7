/** An endpoint whose store takes no change, as on a read-only home. */

import assert from "node:assert/strict";
import { memoryTrustStore } from "../../src/access/trust.ts";
import { cs3a } from "../../src/e3x/cs3a.ts";
import { hashnameOf } from "../../src/wire/hashname.ts";
import { deliver, sealerTo } from "../support/handshakes.ts";
import { World } from "../support/world.ts";

/** The server knows one stock peer. `linksBy` says whether a handshake of that peer brings a link up. */
function frozenServer() {
  const world = new World();
  const keyPair = cs3a.generate(world.host());
  const hashname = hashnameOf({ "3a": keyPair.publicKey });

  const trust = memoryTrustStore({ invites: [], peers: { [hashname]: { services: ["*"], at: 10 } } });
  trust.update = () => assert.fail("read-only");

  const server = world.peer({ trust, setUp: (mesh) => mesh.report = () => {} });
  const handshakeAt = (at: number) => sealerTo(server, { keyPair, at, isMarked: false }).link({ challenge: undefined });

  function linksBy(packet: Uint8Array): boolean {
    deliver(server, [packet]);
    world.clock.advance(1000);

    const link = server.mesh.links.get(hashname);
    const isUp = link?.state === "up";

    link?.close();
    return isUp;
  }

  return { server, trust, handshakeAt, linksBy };
}

Deno.test("a stock handshake cannot be replayed, although its at could not be stored", () => {
  const { handshakeAt, linksBy } = frozenServer();
  const recorded = handshakeAt(100);

  assert.equal(linksBy(recorded), true);
  assert.equal(linksBy(recorded), false);
});

Deno.test("nor can it be replayed after a restart", () => {
  const { server, trust, handshakeAt, linksBy } = frozenServer();
  const recorded = handshakeAt(100);
  assert.equal(linksBy(recorded), true);

  trust.incompleteUntil = 200;
  server.restart();

  assert.equal(linksBy(recorded), false);
  assert.equal(linksBy(handshakeAt(2 ** 32 - 2)), true);
});

Deno.test("an invite that cannot be counted earns nothing, and a known peer that shows it keeps what it had", () => {
  const world = new World();
  const server = world.peer({ setUp: (mesh) => mesh.report = () => {} });
  const [friend, newcomer] = [world.peer(), world.peer()];

  world.link(friend, server, { services: ["old"] }).close();
  world.clock.advance(1000);

  const invite = server.mesh.invite({ services: ["new"] });
  server.options.trust.update = () => assert.fail("read-only");

  const links = [friend.dial(invite), newcomer.dial(invite)];
  world.clock.advance(5000);

  assert.deepEqual(links.map(({ state }) => state === "up"), [true, false]);
  assert.deepEqual(server.mesh.links.get(friend.mesh.name).access.services, ["old"]);
});
