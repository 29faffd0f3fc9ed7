/**
 * Links many endpoints to one at once, and has a message echoed on each link. Prints the milliseconds as a JSON list.
 *
 *   many_links.ts FOLDER COUNT...
 */

import { openMesh } from "../../mod.ts";
import { median } from "./report.ts";

const MESSAGE = new Uint8Array(100_000);
const ROUNDS = 3;

const [folder, ...counts] = Deno.args;

async function timeLinks(count: number): Promise<number> {
  await using meshes = new AsyncDisposableStack();
  const open = async () =>
    meshes.use(await openMesh({ home: `${folder}/${crypto.randomUUID()}`, listen: ["udp://127.0.0.1:0"] }));

  const server = await open();
  server.onStream((stream) => stream.readable.pipeTo(stream.writable));

  const invite = await server.invite({ uses: count });
  const clients = await Array.fromAsync({ length: count }, open);
  const start = performance.now();

  await Promise.all(clients.map(async (client) => {
    const stream = await (await client.link(invite)).stream();
    const [reply] = await Promise.all([
      new Response(stream.readable).bytes(),
      ReadableStream.from([MESSAGE]).pipeTo(stream.writable),
    ]);

    if (reply.length !== MESSAGE.length) throw new Error(`The echo has ${reply.length} bytes`);
  }));

  return performance.now() - start;
}

async function medianTime(count: string): Promise<number> {
  return median(await Array.fromAsync({ length: ROUNDS }, () => timeLinks(Number(count))));
}

// The first rounds only warm the compiler up.
await medianTime(counts[0]);
console.log(JSON.stringify(await Array.fromAsync(counts, medianTime)));
