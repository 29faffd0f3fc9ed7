/** Whoever could have an onion reply taken from its own address could try every address, and see which one reacts. */

import assert from "node:assert/strict";
import { Kind } from "../../../src/tox/context.ts";
import { ToxProbe } from "../../support/tox_probe.ts";
import { ToxWorld } from "../../support/tox_world.ts";

/** Packets of this kind reach the target from another node's address, and no longer from its first hops. */
function sendRoundThePath(world, target, kind) {
  const probe = new ToxProbe(world);
  const diverted = [];

  world.network.filter = ({ sender, to, bytes }) => {
    if (sender === probe.host || to.ip !== target.host.ip || bytes[0] !== kind) return true;

    const packet = bytes.slice();
    diverted.push(packet);
    world.clock.soon(() => probe.socket.send(target.info.address, packet));
    return false;
  };

  return diverted;
}

Deno.test("an announce node gets no reaction by answering an address directly", () => {
  const world = new ToxWorld({ size: 8, settleMs: 1000 });
  const target = world.add();
  const diverted = sendRoundThePath(world, target, Kind.announceResponse);

  world.clock.advance(2000);
  assert.ok(diverted.length > 0);
  assert.equal(target.node.self.announcement.posts.length, 0);
});

Deno.test("a message counts only if it comes down a path that carries an announcement", () => {
  const world = new ToxWorld({ size: 8, settleMs: 1000 });
  const [target, writer] = [world.add(), world.add()];
  const messages = [];

  target.node.onMessage = (_sender, message) => messages.push(message[0]);
  world.clock.advance(2000);

  function write(id) {
    const { onion, self } = writer.node;

    onion.write(self.keys, target.keys.publicKey, Uint8Array.of(id))(target.node.self.announcement.announceNodes);
    world.clock.advance(2000);
  }

  write(200);
  const diverted = sendRoundThePath(world, target, Kind.onionDataResponse);
  write(201);

  assert.ok(diverted.length > 0);
  assert.deepEqual(messages, [200]);
});

Deno.test("a node that only the onion has named is not kept for the next start, which would write to it directly", () => {
  const world = new ToxWorld({ size: 8, settleMs: 1000 });
  const { node } = world.add({ udp: false, relays: world.bootstrapNodes });
  const addressesOf = (nodes) => nodes.map(({ address }) => address.ip).sort();

  world.clock.advance(3000);
  assert.ok(node.self.announcement.posts.length > 2);
  assert.deepEqual(addressesOf(node.knownNodes()), addressesOf(world.bootstrapNodes));
});
