import assert from "node:assert/strict";
import { openStream } from "../../../channels/stream.ts";
import { fetchOverLink } from "../../../channels/thtp/client.ts";
import { siteTest } from "../../support/device/site.ts";
import { pattern } from "../../support/world.ts";

siteTest("a board answers its routes, and says what is wrong with other requests", async (site) => {
  const { link } = site.ownedBoard();

  async function ask(path: string, init?: RequestInit) {
    const response = await site.clock.run(fetchOverLink(link, path, init));
    return { status: response.status, bytes: await site.clock.run(response.bytes()) };
  }

  for (const length of [0, 1, 400, 511, 512]) {
    const body = pattern(0, length).slice();
    assert.deepEqual(await ask("/echo?x=1", { method: "POST", body }), { status: 200, bytes: body });
  }

  const { bytes } = await ask("/temperature");
  assert.deepEqual(JSON.parse(new TextDecoder().decode(bytes)), { celsius: -3.25, measured: true });

  const longHead = { method: "POST", body: new Uint8Array(512), headers: { cookie: "x".repeat(500) } };
  assert.equal((await ask("/echo", longHead)).status, 200);

  assert.equal((await ask("/nothing")).status, 404);
  assert.equal((await ask("/echo")).status, 405);
  assert.equal((await ask("/echo", { method: "POST", body: new Uint8Array(513) })).status, 413);
  assert.equal((await ask("/echo", { method: "POST", body: new Uint8Array(20_000) })).status, 413);
  assert.equal((await ask("/temperature", { headers: { cookie: "x".repeat(2000) } })).status, 431);
});

siteTest("more requests at once than a board has channels wait their turn", async (site) => {
  const { link } = site.ownedBoard();
  const bodies = Array.from({ length: 10 }, (_, index) => `request ${index}`);

  const answers = bodies.map(async (body) => (await fetchOverLink(link, "/echo", { method: "POST", body })).text());
  assert.deepEqual(await site.clock.run(Promise.all(answers)), bodies);
});

siteTest("a stream reaches the service that its options name", async (site) => {
  const { link } = site.ownedBoard();

  async function count() {
    const { readable, writable } = await openStream(link, { options: { service: "count" } });
    await ReadableStream.from([Uint8Array.of(0x61)]).pipeTo(writable);
    return await new Response(readable as ReadableStream<Uint8Array>).text();
  }

  assert.equal(await site.clock.run(count()), `1 ${0xe40c292c}\n`);
});
