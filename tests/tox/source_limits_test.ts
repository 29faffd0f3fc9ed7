import assert from "node:assert/strict";
import { concatBytes } from "../../src/base/bytes.ts";
import { Drops } from "../../src/base/drops.ts";
import { generateKeyPair } from "../../src/crypto/nacl.ts";
import { Kind } from "../../src/tox/context.ts";
import { RelayClient } from "../../src/tox/relay/client.ts";
import { SharedKeys } from "../../src/tox/shared_keys.ts";
import { SourceLimits } from "../../src/tox/source_limits.ts";
import { ToxWorld } from "../support/tox_world.ts";

Deno.test("the addresses of one IPv6 network are one source", () => {
  const limits = new SourceLimits({ now: () => 0 }, new Drops());
  const admit = (ip) => limits.admit({ ip, port: 1 }, Kind.nodesRequest);

  assert.equal(Array.from({ length: 300 }, (_, index) => `2001:db8:0:1::${index + 1}`).filter(admit).length, 200);
  assert.equal(admit("2001:db8:0:2::1"), true);
});

Deno.test("cookie requests that come through a relay are limited by sender", () => {
  const world = new ToxWorld({ size: 2, settleMs: 0 });
  const [relay] = world.bootstrapNodes;
  const { info } = world.add({ udp: false, relays: [relay] });

  function countReplies(requests) {
    const host = world.network.host();
    const keys = generateKeyPair(host.nacl, host.random);
    const client = new RelayClient({ environment: host, network: host, keys, relay, drops: new Drops() });

    const nonce = new Uint8Array(24);
    const box = new SharedKeys(host.nacl, keys).seal(info.publicKey, nonce, new Uint8Array(72));
    const request = concatBytes(Uint8Array.of(Kind.cookieRequest), keys.publicKey, nonce, box);
    let replies = 0;

    client.onOob = () => replies++;
    world.clock.advance(1000);
    for (let count = 0; count < requests; count++) client.sendOob(info.publicKey, request);

    world.clock.advance(1000);
    return replies;
  }

  const replies = countReplies(500);
  assert.ok(replies >= 200 && replies < 220, `${replies} replies`);
  assert.equal(countReplies(1), 1);
});
