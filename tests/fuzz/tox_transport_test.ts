import assert from "node:assert/strict";
import * as fc from "fast-check";
import { concatBytes } from "../../src/base/bytes.ts";
import { cutPacket, FragmentJoiner } from "../../transports/tox/fragments.ts";
import { decodeOnionMessage, encodeOnionMessage } from "../../transports/tox/onion_message.ts";
import { pointKeys, toxKeyOf } from "../../transports/tox/path.ts";
import { damaged, fuzz } from "../support/fuzz.ts";
import { ToxMeshWorld } from "../support/tox_mesh_world.ts";
import { assertEchoed, echo } from "../support/world.ts";

const KEY = new Uint8Array(32).fill(3);
const LEADS = [{ node: { address: { ip: "198.18.0.1", port: 1 }, publicKey: KEY }, dataKey: KEY }];
const onionMessageOf = (...body) => encodeOnionMessage({ announceNodes: LEADS, body: concatBytes(...body) });

const onionMessages = damaged([
  onionMessageOf(Uint8Array.of(0, 1, 0, 1, 0x3a), new Uint8Array(200)),
  onionMessageOf(Uint8Array.of(0, 0x12), new Uint8Array(40)),
  onionMessageOf(Uint8Array.of(0x3a, 0, 0), KEY),
], 900);

fuzz("an onion message is read back as written, or refused", onionMessages, (bytes) => {
  const onionMessage = decodeOnionMessage(bytes);
  if (onionMessage) assert.deepEqual(decodeOnionMessage(encodeOnionMessage(onionMessage)), onionMessage);
});

fuzz(
  "fragments join in any order, after any junk",
  fc.tuple(fc.uint8Array({ minLength: 1, maxLength: 2800, size: "max" }), fc.array(fc.uint8Array()), fc.nat(3)),
  ([packet, junk, first]) => {
    const joiner = new FragmentJoiner();
    for (const fragment of junk) if (fragment[0] !== 7) joiner.add(fragment);

    const fragments = cutPacket(packet, 7, 739).map((parts) => concatBytes(...parts));
    const results = [...fragments.slice(first), ...fragments.slice(0, first)].map((fragment) => joiner.add(fragment));

    assert.deepEqual(results.filter(Boolean), [packet]);
  },
  50,
);

fuzz(
  "nonsense at the Tox key and the hashname's point leaves an endpoint able to link",
  fc.array(onionMessages, { minLength: 20 }),
  (messages) => {
    const world = new ToxMeshWorld({ size: 6 });
    const [server, stranger, client] = [world.peer(), world.peer(), world.peer()];
    const { onion, self } = stranger.tox.node;
    world.clock.advance(2000);

    for (const key of [toxKeyOf(server.tox.paths()[0]), pointKeys(server.host.nacl, server.mesh.hashname).publicKey]) {
      const search = onion.search(key, { onAnnounceNode() {}, maxIntervalMs: 60_000 });
      world.clock.runUntil(() => search.announceNodes.length > 0, 5000);

      for (const message of messages) onion.write(self.keys, key, message)(search.announceNodes.slice(0, 1));
    }

    server.mesh.admission.allow(client.mesh.hashname);
    assertEchoed(world, echo(client.dialHashname(server), 1000), 10_000);
  },
  5,
);
