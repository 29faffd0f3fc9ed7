import assert from "node:assert/strict";
import { byteCodec, toWebStreams } from "../../channels/web_streams.ts";
import { Budget, KIB } from "../../src/base/budget.ts";
import { pattern, World } from "../support/world.ts";

/** A server that makes streams of `count` channels and does not read them, each with `bytes` sent and ended. */
async function unreadStreams({ count, bytes, sharedBytes }) {
  const world = new World();
  const server = world.peer();
  const held = [];

  server.mesh.budgets.served = new Budget({ sharedBytes });
  server.mesh.handleReliable("held", (_link, channel) => {
    const entry = { channel, takenBytes: 0 };
    const codec = byteCodec(channel);
    const read = (delivery, emit) => (entry.takenBytes += delivery.length, codec.read(delivery, emit));

    channel.accept();
    held.push(Object.assign(entry, toWebStreams(channel, { ...codec, read })));
  });

  const link = world.link(world.peer(), server);
  const channels = Array.from({ length: count }, () => link.openReliable({ type: "held" }));
  await world.clock.run(world.clock.sleep(100));

  for (const channel of channels) {
    channel.write(pattern(0, bytes));
    channel.end();
  }

  await world.clock.run(world.clock.sleep(3000));
  return { world, held };
}

Deno.test("streams read ahead no further than the budget, and still give everything", async () => {
  const { world, held } = await unreadStreams({ count: 40, bytes: 100_000, sharedBytes: 1024 * KIB });
  const takenBytes = held.reduce((sum, { takenBytes }) => sum + takenBytes, 0);

  assert.equal(held.length, 40);
  assert.ok(takenBytes > 0 && takenBytes < 1024 * KIB, `${takenBytes} bytes`);

  const bodies = await world.clock.run(Promise.all(held.map(({ readable }) => new Response(readable).bytes())));
  for (const body of bodies) assert.deepEqual(body, pattern(0, 100_000));
});

Deno.test("what a stream has read ahead counts until it is read or cancelled, even after its end", async () => {
  for (const finish of [(stream) => new Response(stream).bytes(), (stream) => stream.cancel()]) {
    const { world, held: [{ channel, readable }] } = await unreadStreams({ count: 1, bytes: 50_000, sharedBytes: 9e6 });
    const before = channel.memory.bytes;

    await world.clock.run(finish(readable));
    assert.ok(before - channel.memory.bytes >= 50_000, `${before} bytes, then ${channel.memory.bytes}`);
  }
});
