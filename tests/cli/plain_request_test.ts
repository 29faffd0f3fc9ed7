import assert from "node:assert/strict";
import { User } from "../support/cli.ts";
import { dial, readAll } from "../support/tunnel.ts";

Deno.test("a plain web request at a WebSocket's port is answered, and locks nobody out", async () => {
  await using server = new User();
  await using client = new User();
  const invite = await server.start(["share", "9", "--listen", "ws://127.0.0.1:0", "--json"]).line()
    .then((line) => /link:[^"]+/.exec(line)[0]);
  const port = Number(/ws:\/\/127\.0\.0\.1:(\d+)/.exec((await client.run(["ping", invite, "-c", "1"])).stdout)[1]);

  async function ask(request: string) {
    const socket = dial(port);
    socket.write(request);
    return String(await readAll(socket).finally(() => socket.destroy()));
  }

  assert.match(await ask("GET / HTTP/1.1\r\nHost: a\r\n\r\n"), /^HTTP\/1.1 426 .*\r\n\r\nThis address/s);
  assert.match(await ask("OPTIONS / HTTP/1.0\r\n\r\n"), /^HTTP\/1.1 426 /);
  assert.match(await ask("HEAD / HTTP/1.1\r\n\r\n"), /^HTTP\/1.1 426 .*\r\n\r\n$/s);
  assert.match(await ask(`POST / HTTP/1.1\r\n\r\n${"x".repeat(500_000)}`), /^HTTP\/1.1 426 /);
  assert.match(await ask(`GET / HTTP/1.1\r\nCookie: ${"x".repeat(20_000)}\r\n\r\n`), /^HTTP\/1.1 431 /);
  assert.equal(await ask("SSH-2.0-x\r\n\r\n"), "");

  assert.equal((await client.run(["ping", invite, "-c", "1"])).code, 0);
});
