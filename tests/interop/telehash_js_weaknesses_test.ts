/** What stock telehash falls for, tried on our side of a link with a live telehash-js. */

import assert from "node:assert/strict";
import { decloakInPlace } from "../../src/wire/cloak.ts";
import { UdpTransport } from "../../transports/udp.ts";
import { isolatedTest } from "../support/namespace.ts";
import { eventually } from "../support/process.ts";
import { assertStockEchoes, assertWeEcho, linkStock, openOurs, STOCK_IDENTITY } from "../support/stock_links.ts";
import { installTelehashJs, StockPeer } from "../support/telehash_js.ts";

await installTelehashJs();

/** Keeps every packet that arrives, without its cloak, and sends packets in again from another port. */
function tap({ endpoint }) {
  const socket = endpoint.network.bind({ ip: "127.0.0.1", port: 0 });
  const recorded = { handshakes: [], channelPackets: [], isBlocking: false };
  let returned = 0;

  endpoint.transport(UdpTransport).divert = (from, packet) => {
    if (from.port === socket.local.port) {
      returned++;
      return false;
    }

    const copy = packet.slice();
    const plain = copy.subarray(decloakInPlace(endpoint.environment.nacl, copy, 0, copy.length));
    (plain[1] === 1 ? recorded.handshakes : recorded.channelPackets).push(plain);
    return recorded.isBlocking;
  };

  async function inject(packets) {
    const expected = returned + packets.length;
    for (const packet of packets) socket.send(endpoint.transport(UdpTransport).sockets[0].local, packet);
    await eventually(() => returned >= expected);
  }

  return Object.assign(recorded, { inject, [Symbol.dispose]: () => socket.close() });
}

isolatedTest(import.meta, "telehash-js: replayed or forged packets open nothing, and move no link", {}, async () => {
  for (const cipher of ["1a", "3a"]) {
    await using ours = await openOurs({ ciphers: [cipher] });
    await using stock = await StockPeer.start({ identity: STOCK_IDENTITY });
    using wire = tap(ours);
    const { drops } = ours.endpoint.mesh;

    const link = await linkStock(ours, stock, "telehash-js");
    const { path } = link;
    await assertWeEcho(ours, stock, 8000);

    const packets = [...wire.channelPackets];
    await wire.inject([...wire.handshakes, ...packets]);
    assert.ok(drops.get("replayed") > 0);

    await wire.inject(packets.map((packet) => packet.with(-1, packet.at(-1) ^ 1)));
    assert.equal(drops.get("forged"), packets.length);

    await assertStockEchoes(link, 8000);
    assert.deepEqual([ours.streamCount, link.path], [1, path]);
  }
});

isolatedTest(
  import.meta,
  "telehash-js: a handshake with a bad MAC has no effect, and the true one still links",
  {},
  async () => {
    for (const cipher of ["1a", "3a"]) {
      await using ours = await openOurs({ ciphers: [cipher] });
      await using stock = await StockPeer.start({ identity: STOCK_IDENTITY });
      using wire = tap(ours);
      const { admission, drops, links } = ours.endpoint.mesh;

      let askedCount = 0;
      admission.rules.add(() => {
        askedCount++;
        return [];
      });

      wire.isBlocking = true;
      await stock.call("dial", ours.mesh.toJSON());
      const handshake = await eventually(() => wire.handshakes[0]);

      await wire.inject([handshake.with(-1, handshake.at(-1) ^ 1)]);
      assert.deepEqual([drops.get("forged"), askedCount, links.size], [1, 0, 0]);

      await wire.inject([handshake]);
      assert.deepEqual([askedCount, links.get(stock.hashname).state], [1, "up"]);
    }
  },
);

isolatedTest(
  import.meta,
  "telehash-js: it relinks after a restart with a slow clock, and its old handshake cuts nothing",
  {},
  async () => {
    await using ours = await openOurs();
    using wire = tap(ours);

    {
      await using first = await StockPeer.start({ identity: STOCK_IDENTITY });
      await linkStock(ours, first, "telehash-js");
    }

    const oldHandshakes = [...wire.handshakes];
    await using second = await StockPeer.start({ identity: STOCK_IDENTITY, clockOffsetMs: -3_600_000 });
    const sessionOf = () => ours.endpoint.mesh.links.get(second.hashname).session;
    const oldSession = sessionOf();

    // Our answers to stale handshakes are rationed, and by itself it would try again only after 30 s.
    await second.call("dial", ours.mesh.toJSON());
    await eventually(async () => sessionOf() !== oldSession || !await second.call("sync", ours.mesh.hashname));
    const session = sessionOf();

    await wire.inject(oldHandshakes);
    await assertWeEcho(ours, second, 8000);

    // Its keepalive is a handshake too, which must neither reset channels nor start an endless exchange of echoes.
    const stream = await ours.mesh.links[0].stream();
    const before = wire.handshakes.length;
    await second.call("sync", ours.mesh.hashname);
    await assertStockEchoes({ stream: () => stream }, 200_000);

    assert.equal(sessionOf(), session);
    assert.ok(wire.handshakes.length - before <= 4);
  },
);
