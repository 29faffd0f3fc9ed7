import assert from "node:assert/strict";
import { DenoSocket } from "../../../../runtime/platform/sockets/deno_socket.ts";
import { dialLocal } from "../../../../runtime/platform/sockets/local_tcp.ts";
import { BufferedSocket } from "../../../../src/base/buffered_socket.ts";
import { END_OF_STREAM } from "../../../../src/base/network.ts";

const host = "127.0.0.1";

const BACK_ENDS = {
  libc: (port) => dialLocal({ host, port }, { without: [] }),
  "node:net": (port) => dialLocal({ host, port }, { without: ["libc"] }),
  Deno: async (port) => new DenoSocket({ ip: host, port }, await Deno.connect({ hostname: host, port })),
};

async function connectedPair(dial) {
  using listener = Deno.listen({ hostname: host, port: 0 });
  return await Promise.all([dial(listener.addr.port), listener.accept()]);
}

for (const [name, dial] of Object.entries(BACK_ENDS)) {
  Deno.test(`${name}: a buffered socket queues what the system cannot take, and keeps its order`, async () => {
    const [tcp, other] = await connectedPair(dial);
    const socket = new BufferedSocket(tcp);
    const sent = Uint8Array.from({ length: 12e6 }, (_, index) => index % 251);
    const received = [];
    let count = 0;

    for (let start = 0; start < sent.length; start += 4000) socket.write(sent.subarray(start, start + 4000));
    assert.ok(socket.queued > 0);

    const echoing = other.readable.pipeTo(other.writable).catch(() => {});
    await new Promise((resolve) => {
      socket.onData = (bytes) => {
        received.push(bytes.slice());
        if ((count += bytes.length) >= sent.length) resolve();
      };
    });

    assert.ok(Buffer.concat(received).equals(sent));
    assert.equal(socket.queued, 0);
    socket.close();
    await echoing;
  });

  Deno.test(`${name}: a socket that has ended its stream still reads, no more at a time than it is asked`, async () => {
    const [socket, other] = await connectedPair(dial);
    socket.write(Uint8Array.of(1, 2, 3, 4, 5));
    socket.end();
    await other.readable.pipeTo(other.writable);

    const received = [];
    for (let bytes = socket.read(2); bytes !== END_OF_STREAM; bytes = socket.read(2)) {
      assert.ok(bytes.length <= 2);
      received.push(...bytes);
      if (bytes.length === 0) await new Promise((resolve) => socket.onReadable = resolve);
    }

    assert.deepEqual(received, [1, 2, 3, 4, 5]);
    socket.close();
  });
}
