/** Sends JSON values over a bad network, simulated in memory. Usage: deno run examples/lossy_network.ts */

import { createTestNetwork } from "hashmesh/testing";

interface Temperature {
  celsius: number;
}

const network = createTestNetwork({ seed: 7, delayMs: 100, loss: 0.2 });
await using collector = network.openMesh();
await using sensor = network.openMesh();

collector.onStream<Temperature>(async ({ metadata, readable, writable }) => {
  for await (const { celsius } of readable) console.log(`${metadata.room}: ${celsius} °C`);
  await writable.close();
});

await network.run(async () => {
  const link = await sensor.link(await collector.invite());
  const stream = await link.stream<Temperature>({ metadata: { room: "cellar" } });

  await ReadableStream.from([{ celsius: 11 }, { celsius: 12 }, { celsius: 13 }]).pipeTo(stream.writable);
});

console.log(`That took ${Math.round(network.elapsedMs)} virtual ms.`);
