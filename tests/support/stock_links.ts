/** Our endpoint beside a live telehash-js. For use inside an isolated test. */

import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { FEATURES } from "../../runtime/api/features.ts";
import { PublicMesh } from "../../runtime/api/mesh.ts";
import { openEndpoint } from "../../runtime/endpoint/open_endpoint.ts";
import { concatBytes } from "../../src/base/bytes.ts";
import identities from "../fixtures/telehash/identities.json" with { type: "json" };
import { eventually, temporaryFolder } from "./process.ts";
import { StockPeer } from "./telehash_js.ts";

/** Has keys for 1a, 2a and 3a. telehash-js takes seconds to make an RSA key. */
export const STOCK_IDENTITY = identities.cases[0].identity;

/** Echoes streams, and answers a request with its method, path and body. `faults` must stay empty. */
export async function openOurs({ ciphers = ["3a"], transport = "udp", ...more } = {}) {
  const stack = new AsyncDisposableStack();
  const ours = { faults: [], streamCount: 0 };

  const options = { home: stack.use(temporaryFolder()).path, ciphers, listen: [`${transport}://127.0.0.1:0`], ...more };
  const endpoint = await openEndpoint(options, {
    features: FEATURES,
    words: ["test"],
    serves: true,
    log: { note() {}, debug() {} },
  });
  const mesh = stack.use(new PublicMesh(endpoint));

  endpoint.mesh.failed.listen((error) => ours.faults.push(error));
  stack.defer(() => assert.deepEqual(ours.faults, []));

  mesh.onStream(({ readable, writable }) => {
    ours.streamCount++;
    return readable.pipeTo(writable);
  });

  mesh.onRequest(async (request) =>
    new Response(`${request.method} ${new URL(request.url).pathname} ${await request.text()}`, { status: 201 })
  );

  return Object.assign(ours, { mesh, endpoint, [Symbol.asyncDispose]: () => stack.disposeAsync() });
}

/** Links the two, with "hashmesh" or "telehash-js" starting, and gives our side of the link. */
export async function linkStock({ mesh }, stock: StockPeer, starter: string) {
  if (starter === "hashmesh") return await mesh.link(stock.json, { grant: ["*"] });

  mesh.allow(stock.hashname);
  assert.equal(await stock.call("link", mesh.toJSON()), mesh.hashname);
  return await eventually(() => mesh.links.find(({ hashname }) => hashname === stock.hashname));
}

/** telehash-js has no half-close, so the stream is only ended once all has come back. */
export async function assertStockEchoes(link, size: number) {
  const sent = new Uint8Array(randomBytes(size));
  const { readable, writable } = await link.stream();
  const writer = writable.getWriter();
  const chunks = [];
  let length = 0;

  const written = writer.write(sent);

  for await (const chunk of readable) {
    chunks.push(chunk);
    length += chunk.length;
    if (length === size) written.then(() => writer.close()).catch(() => {});
  }

  await written;
  assert.ok(concatBytes(...chunks).toHex() === sent.toHex(), `${length} bytes came back, not those that were sent`);
}

/** Its large writes leave in bursts that overrun any window. */
export async function assertWeEcho({ mesh }, stock: StockPeer, size: number) {
  const { sent, received } = await stock.call("echo", mesh.hashname, size, 120_000);
  assert.equal(received, sent);
}
