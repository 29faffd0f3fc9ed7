import assert from "node:assert/strict";
import { handleStreams, LobPacket, openStream } from "../../channels/stream.ts";
import { concatBytes } from "../../src/base/bytes.ts";
import { pattern, World } from "../support/world.ts";

const echoStream = (stream) => stream.readable.pipeTo(stream.writable);

function setUp(handler, { terms, ...conditions } = {}) {
  const world = new World(conditions);
  const server = world.peer({ setUp: (mesh) => handleStreams(mesh, handler) });
  return { world, server, link: world.link(world.peer(), server, terms) };
}

async function roundTrip(link, chunks) {
  const stream = await openStream(link);
  const [echoed] = await Promise.all([
    Array.fromAsync(stream.readable),
    ReadableStream.from(chunks).pipeTo(stream.writable),
  ]);
  return echoed;
}

Deno.test("a stream echoes bytes through loss", async () => {
  const { world, link } = setUp(echoStream, { loss: 0.1, reordering: 0.1 });
  const chunks = [pattern(0, 1), new Uint8Array(0), new Uint8Array(600_000).fill(5), pattern(1, 60_000)];
  assert.deepEqual(concatBytes(...await world.clock.run(roundTrip(link, chunks))), concatBytes(...chunks));
});

Deno.test("JSON values and LOB packets keep their boundaries, their kind and their place among bytes", async () => {
  const { world, link } = setUp(echoStream, { loss: 0.05 });

  const values = [
    { text: "héllo", list: [1, null] },
    pattern(0, 10),
    null,
    new LobPacket({ name: "picture" }, pattern(3, 50_000).slice()),
    ...Array.from({ length: 120 }, (_, index) => "x".repeat(1300 + index)),
    new LobPacket({}),
  ];

  assert.deepEqual(await world.clock.run(roundTrip(link, values)), values);
});

Deno.test("the handler learns the stream's options and its link", async () => {
  const seen = [];
  const { world, link } = setUp(({ options, link }) => seen.push(options, link.hashname));

  await world.clock.run(openStream(link, { options: { topic: "news" } }));
  assert.deepEqual(seen, [{ topic: "news" }, link.mesh.hashname]);
});

Deno.test("a stream is refused to a peer that was not granted streams", async () => {
  const { world, link } = setUp(echoStream, { terms: { services: ["ssh"] } });
  await assert.rejects(world.clock.run(openStream(link)), { code: "REFUSED", message: /not granted/ });
});

Deno.test("a writer waits for a reader that has stopped, and aborting it is a reset at the other end", async () => {
  let served;
  const { world, link } = setUp((stream) => void (served = stream));
  const writer = (await world.clock.run(openStream(link))).writable.getWriter();

  let written = 0;
  const writing = (async () => {
    for (;; written += 10_000) await writer.write(pattern(0, 10_000));
  })().catch((error) => error);

  await world.clock.run(world.clock.sleep(20_000));
  assert.ok(written > 0 && written < 500_000, `${written}`);

  writer.abort().catch(() => {});
  assert.equal((await world.clock.run(writing)).code, "CLOSED");
  await world.clock.run(world.clock.sleep(50));
  await assert.rejects(Array.fromAsync(served.readable), { code: "RESET" });
});

Deno.test("opening a stream can be aborted while the link is down", async () => {
  const { world, server, link } = setUp(echoStream);
  server.host.crash();

  const controller = new AbortController();
  world.clock.after(1000, () => controller.abort(new Error("enough")));
  await assert.rejects(world.clock.run(openStream(link, { signal: controller.signal }), 1100), /enough/);
});

Deno.test("a stream that ends within a value is an error, not a shorter stream", async () => {
  for (const lastHead of [{ end: true }, { chunk: true, end: true }]) {
    let served;
    const { world, link } = setUp((stream) => void (served = stream));
    const channel = link.openReliable({ type: "stream" });

    channel.writeMessage(pattern(0, 10), { chunk: true });
    channel.writeMessage(new Uint8Array(0), lastHead);
    await world.clock.run(world.clock.sleep(100));

    await assert.rejects(Array.fromAsync(served.readable), /ends within a value/);
  }
});

Deno.test("a link's unfinished values share one limit, to which a reset stream gives back", async () => {
  const { world, link } = setUp(() => {});
  const start = () => {
    const channel = link.openReliable({ type: "stream" });
    channel.writeMessage(new Uint8Array(14 * 1024 * 1024), { chunk: true }, { chunk: true });
    return channel;
  };

  async function settled(channel) {
    while (channel.isBusy && !channel.error) await world.clock.run(world.clock.sleep(100));
    return channel;
  }

  const held = await Array.fromAsync({ length: 4 }, () => settled(start()));
  assert.match((await settled(start())).error?.message ?? "held", /too many values/);
  assert.deepEqual(held.filter(({ error }) => error), []);

  held[0].fail("enough");
  assert.equal((await settled(start())).error, undefined);
});
