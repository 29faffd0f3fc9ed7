import assert from "node:assert/strict";
import { fetchJson } from "../../../../runtime/platform/http/web_json.ts";
import { startService } from "../../../support/tunnel.ts";

/** The body ends before the length that is promised, which fails its reading as an unannounced end of TLS does. */
async function fetchBrokenOff(body) {
  await using server = await startService((socket) =>
    socket.once("data", () => socket.end(`HTTP/1.1 200 OK\r\nContent-Length: 99\r\n\r\n${body}`))
  );

  return await fetchJson(new URL(`http://127.0.0.1:${server.port}/`));
}

Deno.test("a document whose connection ends abruptly is taken only if it is whole", async () => {
  assert.deepEqual(await fetchBrokenOff('{"keys":[1,2]}'), { keys: [1, 2] });
  await assert.rejects(fetchBrokenOff('{"keys":[1,2]'), /error reading a body/);
});
