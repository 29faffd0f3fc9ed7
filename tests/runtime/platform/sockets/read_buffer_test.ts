import assert from "node:assert/strict";
import { DenoSocket } from "../../../../runtime/platform/sockets/deno_socket.ts";
import {
  LARGE_BUFFER_BYTES,
  MAX_LARGE_BUFFERS,
  SMALL_BUFFER_BYTES,
} from "../../../../runtime/platform/sockets/read_buffer.ts";
import { BufferedSocket } from "../../../../src/base/buffered_socket.ts";

/** A socket whose reads the test answers. */
function scriptedSocket() {
  let waiting;
  const read = (buffer) => new Promise((resolve) => waiting = { buffer, resolve });
  new BufferedSocket(new DenoSocket({ ip: "127.0.0.1", port: 1 }, { read, close() {} }));

  /** Ends the waiting read with this count, and gives the size of the next one's buffer. */
  return async (count) => {
    waiting.resolve(count);
    for (let turn = 0; turn < 5; turn++) await undefined;
    return waiting.buffer.length;
  };
}

Deno.test("a connection has a large read buffer only while it is busy", async () => {
  const deliver = scriptedSocket();

  assert.equal(await deliver(1400), SMALL_BUFFER_BYTES);
  assert.equal(await deliver(SMALL_BUFFER_BYTES), LARGE_BUFFER_BYTES);
  assert.equal(await deliver(5000), LARGE_BUFFER_BYTES);
  assert.equal(await deliver(100), SMALL_BUFFER_BYTES);
  await deliver(null);
});

Deno.test("only so many connections have a large read buffer, and one that ends gives it back", async () => {
  const [last, ...others] = Array.from({ length: MAX_LARGE_BUFFERS + 1 }, scriptedSocket);

  for (const deliver of others) assert.equal(await deliver(SMALL_BUFFER_BYTES), LARGE_BUFFER_BYTES);
  assert.equal(await last(SMALL_BUFFER_BYTES), SMALL_BUFFER_BYTES);

  for (const deliver of others) await deliver(null);
  assert.equal(await last(SMALL_BUFFER_BYTES), LARGE_BUFFER_BYTES);
  await last(null);
});
