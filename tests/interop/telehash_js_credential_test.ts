/** Credentials that go in pieces, shown to a live telehash-js, which joins none. */

import { MAX_CREDENTIAL_BYTES } from "../../src/e3x/handshake.ts";
import { isolatedTest } from "../support/namespace.ts";
import { assertStockEchoes, linkStock, openOurs } from "../support/stock_links.ts";
import { installTelehashJs, StockPeer } from "../support/telehash_js.ts";

await installTelehashJs();

isolatedTest(import.meta, "telehash-js: the pieces of a large credential do not keep it from linking", {}, async () => {
  for (const size of [1000, MAX_CREDENTIAL_BYTES]) {
    await using ours = await openOurs();
    await using stock = await StockPeer.start({});

    const body = new Uint8Array(size);
    ours.endpoint.mesh.dialling.listen((link) => link.present([{ head: { type: "jwt" }, body }]));
    await assertStockEchoes(await linkStock(ours, stock, "hashmesh"), 1000);
  }
});
