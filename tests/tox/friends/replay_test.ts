import assert from "node:assert/strict";
import { concatBytes } from "../../../src/base/bytes.ts";
import { randomBytes } from "../../../src/base/random.ts";
import { Kind } from "../../../src/tox/context.ts";
import { DHT_KEY_PACKET_ID, encodeDhtKeyPacket } from "../../../src/tox/friends/dht_key_packet.ts";
import { SharedKeys } from "../../../src/tox/shared_keys.ts";
import { ToxWorld } from "../../support/tox_world.ts";

/** A node whose friend is offline. `sought` lists the DHT keys under which it has looked for that friend. */
function waitingNode() {
  const world = new ToxWorld({ size: 0 });
  const [{ node, host, keys }, friend] = [world.add(), world.add()];
  const sought = [];

  const search = node.dht.search.bind(node.dht);
  node.dht.search = (dhtKey, ...rest) => (sought.push(dhtKey), search(dhtKey, ...rest));
  node.friends.connect(friend.keys.publicKey, {});

  const dhtKeys = [0, 1, 2].map(() => randomBytes(host.random, 32));
  return { friends: node.friends, host, keys, friendKeys: friend.keys, dhtKeys, sought };
}

Deno.test("a replayed DHT key packet does not lead us back to a friend's old key", () => {
  const { friends, friendKeys, dhtKeys: [old, current, next], sought } = waitingNode();

  for (const [number, dhtKey] of [[100n, old], [101n, current], [100n, old], [101n, old], [102n, next]]) {
    friends.receiveMessage(friendKeys.publicKey, encodeDhtKeyPacket({ number, dhtKey, hints: [] }));
  }

  assert.deepEqual(sought, [old, current, next]);
});

Deno.test("a DHT key packet that comes through the DHT counts only from the key that it names", () => {
  const { friends, host, keys, friendKeys, dhtKeys: [named, other], sought } = waitingNode();
  const nonce = randomBytes(host.random, 24);
  const packet = encodeDhtKeyPacket({ number: 1n, dhtKey: named, hints: [] });
  const box = new SharedKeys(host.nacl, friendKeys).seal(keys.publicKey, nonce, packet);
  const message = concatBytes(Uint8Array.of(DHT_KEY_PACKET_ID), friendKeys.publicKey, nonce, box);

  friends.receiveRouted(other, message);
  assert.deepEqual(sought, []);

  friends.receiveRouted(named, message);
  assert.deepEqual(sought, [named]);
});

/** Two friends who are online. `replay` sends again every datagram of a kind that the second has sent. */
function recordedFriendship() {
  const world = new ToxWorld({ size: 8, settleMs: 1000 });
  const host = world.network.host();
  const bind = host.bind.bind(host);
  const recorded = [];

  host.bind = (local) => {
    const socket = bind(local);
    const send = socket.send.bind(socket);

    socket.send = (to, bytes, ...rest) => {
      const copy = bytes.slice();
      recorded.push({ kind: bytes[0], sendAgain: () => send(to, copy.slice(), ...rest) });
      return send(to, bytes, ...rest);
    };

    return socket;
  };

  const members = [world.add(), world.add({ host })];
  const sides = world.befriend(...members);
  world.clock.runUntil(sides.areOnline);

  function replay(wanted) {
    const chosen = recorded.filter(({ kind }) => kind === wanted);
    assert.ok(chosen.length > 0);

    for (const { sendAgain } of chosen) sendAgain();
    world.clock.advance(1000);
  }

  return { world, members, sides, replay };
}

Deno.test("a replayed handshake of an earlier session does not end the present one", () => {
  const { world, members, sides: [staying, leaving], replay } = recordedFriendship();

  // The second session begins while the cookies of the first are still good.
  leaving.connection.release();
  world.clock.runUntil(() => !staying.connection.isOnline, 1000);
  const again = members[1].node.friends.connect(members[0].keys.publicKey, {});
  world.clock.runUntil(() => again.isOnline && staying.connection.isOnline, 10_000);

  let endings = 0;
  staying.listener.onOffline = () => endings++;
  replay(Kind.handshake);

  assert.equal(endings, 0);
});
