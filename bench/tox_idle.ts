/**
 * What an idle endpoint with one linked peer sends, beside a libtoxcore client with one friend. Needs root and nftables.
 * Both calm down over their first minutes: `tox_idle.ts 300 300` waits and then counts for that many seconds.
 */

import { setTimeout as sleep } from "node:timers/promises";
import { nodeText, startStockNetwork, StockTox, until } from "../tests/support/libtoxcore.ts";
import { run } from "./support/process.ts";
import { atMost, figure, table, targetTable } from "./support/report.ts";
import { inNamespace, newUser, STOCK_NODES } from "./support/tox_network.ts";

/** A node also forwards for others, by chance more or less, so one pair would say little. */
const PAIRS = 3;
const OUR_FIRST_PORT = 20000;
const STOCK_FIRST_PORT = 21000;

const [settleSeconds = 15, countSeconds = 45] = Deno.args.map(Number);

async function startCounting(): Promise<void> {
  const rules = [OUR_FIRST_PORT, STOCK_FIRST_PORT].map((port) => `udp sport ${port}-${port + 2 * PAIRS - 1} counter;`);
  await run(["nft", `table ip idle { chain out { type filter hook output priority 0; ${rules.join(" ")} }; }`]);
}

async function readCounters(): Promise<{ packets: number; bytes: number }[]> {
  const perNodeAndSecond = (total: string) => Number(total) / (2 * PAIRS) / countSeconds;

  return [...(await run(["nft", "list", "ruleset"])).matchAll(/packets (\d+) bytes (\d+)/g)]
    .map(([, packets, bytes]) => ({ packets: perNodeAndSecond(packets), bytes: perNodeAndSecond(bytes) }));
}

await inNamespace(import.meta, async () => {
  await using stack = new AsyncDisposableStack();
  const { nodes } = stack.use(await startStockNetwork({ size: STOCK_NODES }));

  await Promise.all(Array.from({ length: PAIRS }, async (_, pair) => {
    const [server, client] = await Promise.all([newUser(stack), newUser(stack)]);
    const [left, right] = [0, 1].map((side) =>
      stack.use(new StockTox({ nodes: [nodes[pair]], port: STOCK_FIRST_PORT + 2 * pair + side }))
    );

    const friend = left.addFriend(right.publicKey);
    right.addFriend(left.publicKey);

    const options = (
      side: number,
    ) => ["--tox-node", nodeText(nodes[pair]), "--listen", `udp://127.0.0.1:${OUR_FIRST_PORT + 2 * pair + side}`];

    server.start(["share", "9", "--allow", client.hashname, ...options(0)]);
    await client.start(["forward", server.hashname, "0:9", ...options(1)]).printed(/listening on/);
    await until("the stock clients", () => left.friendConnection(friend));
  }));

  await sleep(settleSeconds * 1000);
  await startCounting();
  await sleep(countSeconds * 1000);
  const [ours, stock] = await readCounters();

  console.log([
    `Sent by each end of ${PAIRS} idle pairs of each kind, in one network of ${STOCK_NODES} libtoxcore nodes: counted ` +
    `for ${countSeconds} s, from ${settleSeconds} s after all had connected. IP headers and forwarding for others count.`,
    table(["", "packets/s", "bytes/s"], [
      ["libtoxcore", figure(stock.packets), figure(stock.bytes)],
      ["hashmesh", figure(ours.packets), figure(ours.bytes)],
    ]),
    targetTable([
      atMost("Idle packets with Tox", ours.packets / stock.packets, 1, "× libtoxcore"),
      atMost("Idle bytes with Tox", ours.bytes / stock.bytes, 1, "× libtoxcore"),
    ]),
  ].join("\n\n"));
});
