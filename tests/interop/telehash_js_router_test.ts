import assert from "node:assert/strict";
import { reportOn } from "../../runtime/endpoint/report.ts";
import { startRouting } from "../../runtime/features/routers/routing.ts";
import { Rank } from "../../src/wire/pipe.ts";
import { isolatedTest } from "../support/namespace.ts";
import { eventually, mustRun } from "../support/process.ts";
import { assertStockEchoes, assertWeEcho, openOurs } from "../support/stock_links.ts";
import { installTelehashJs, StockPeer } from "../support/telehash_js.ts";

await installTelehashJs();

const NEEDS = { packages: ["nftables"] };

/** From now on, only UDP to and from the router passes. */
async function forceRelay({ paths }) {
  const { port } = paths.find(({ type }) => type === "udp4");
  const rule = `udp sport ${port} accept; udp dport ${port} accept; drop;`;
  await mustRun(["nft", `table ip relay { chain input { type filter hook input priority 0; ${rule} }; }`]);
}

async function joinAsStock(router): Promise<StockPeer> {
  const peer = await StockPeer.start();
  await peer.call("useAsRouter", await peer.call("link", router));
  return peer;
}

/** Through the router alone, by nothing but hashnames, started from either side. */
async function meetStock(router, uri: string) {
  for (const starter of ["hashmesh", "telehash-js"]) {
    await using stock = await joinAsStock(router);
    await using ours = await openOurs({ routers: [uri] });

    ours.mesh.allow(stock.hashname);
    await ours.endpoint.whenReachable();

    // telehash-js asks only once, so the router must have finished linking with us by then.
    await ours.mesh.links[0].ping();

    if (starter === "hashmesh") await ours.mesh.link(stock.hashname);
    else assert.equal(await stock.call("link", ours.mesh.hashname), ours.mesh.hashname);

    const link = await eventually(() => ours.mesh.links.find(({ hashname }) => hashname === stock.hashname));
    await assertStockEchoes(link, 30_000);
    await assertWeEcho(ours, stock, 30_000);
    assert.equal(ours.endpoint.mesh.links.get(stock.hashname)!.pipe!.rank, Rank.relay);
  }
}

isolatedTest(import.meta, "telehash-js peers link through our router, to each other and to us", NEEDS, async () => {
  await using router = await openOurs();
  using undo = new DisposableStack();
  undo.defer(startRouting(router.endpoint, { isOpen: true }));

  const json = router.mesh.toJSON();
  await forceRelay(json);

  await using first = await joinAsStock(json);
  await using second = await joinAsStock(json);
  assert.equal(await first.call("link", second.hashname), second.hashname);

  const { sent, received } = await first.call("echo", second.hashname, 30_000, 1000);
  const relayed = reportOn(router.endpoint).samples.find(({ name }) => name === "router_relayed_bytes_total")!;
  assert.equal(received, sent);
  assert.ok(relayed.value > 60_000);

  await meetStock(json, router.endpoint.uri());
});

isolatedTest(import.meta, "we link through a telehash-js router, to each other and to its peers", NEEDS, async () => {
  await using router = await StockPeer.start();
  await forceRelay(router.json);

  await using server = await openOurs({ routers: [router.uri] });
  await using client = await openOurs();

  const link = await client.mesh.link(await server.mesh.invite());
  await assertStockEchoes(link, 30_000);
  assert.equal(client.endpoint.mesh.links.get(server.mesh.hashname)!.pipe!.rank, Rank.relay);

  await meetStock(router.json, router.uri);
});
