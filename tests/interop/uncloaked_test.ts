/** A live telehash-js behind a relay that makes it like telehash-c, which neither sends nor reads a cloak. */

import assert from "node:assert/strict";
import { forEachPacket } from "../../src/base/network.ts";
import { decloakInPlace } from "../../src/wire/cloak.ts";
import { UdpTransport } from "../../transports/udp.ts";
import { isolatedTest } from "../support/namespace.ts";
import { assertWeEcho, openOurs, STOCK_IDENTITY } from "../support/stock_links.ts";
import { installTelehashJs, StockPeer } from "../support/telehash_js.ts";

await installTelehashJs();

isolatedTest(import.meta, "a stock peer that sends no cloak is answered without one", {}, async () => {
  await using ours = await openOurs();
  await using stock = await StockPeer.start({ identity: STOCK_IDENTITY });

  const { network, environment: { nacl } } = ours.endpoint;
  const server = ours.endpoint.transport(UdpTransport).sockets[0].local;
  const relay = network.bind({ ip: "127.0.0.1", port: 0 });
  using _relay = { [Symbol.dispose]: () => relay.close() };

  const answers = { plain: 0, cloaked: 0 };
  let client;

  relay.onDatagrams = (from, bytes, size) =>
    forEachPacket(bytes, size, (packet) => {
      if (from.port === server.port) {
        answers[packet[0] === 0 ? "plain" : "cloaked"]++;
        relay.send(client, packet);
      } else {
        client = from;
        relay.send(server, packet.subarray(decloakInPlace(nacl, packet, 0, packet.length)));
      }
    });

  ours.mesh.allow(stock.hashname);
  await stock.call("link", { ...ours.mesh.toJSON(), paths: [{ type: "udp4", ...relay.local }] });
  await assertWeEcho(ours, stock, 8000);

  assert.ok(answers.plain > 0);
  assert.equal(answers.cloaked, 0);
});
