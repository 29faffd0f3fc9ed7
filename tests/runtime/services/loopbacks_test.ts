import assert from "node:assert/strict";
import { forwardRequest } from "../../../runtime/platform/http/client.ts";
import { systemNetwork } from "../../../runtime/platform/network.ts";
import { dialLocal } from "../../../runtime/platform/sockets/local_tcp.ts";
import { udpTarget } from "../../../runtime/services/udp.ts";
import { parseServicePlace } from "../../../runtime/text/host_port.ts";
import { isolatedTest } from "../../support/namespace.ts";

isolatedTest(import.meta, "a service is found on either loopback, unless an address was named", {}, async () => {
  const network = await systemNetwork();

  for (const [ip, other, port] of [["::1", "127.0.0.1", 5173], ["127.0.0.1", "[::1]", 5174]]) {
    await using _web = Deno.serve({ hostname: ip, port, onListen() {} }, () => new Response("page"));
    const datagrams = network.bind({ ip, port });

    for (const text of [`${port}`, `localhost:${port}`]) {
      const socket = await dialLocal(parseServicePlace(text));
      socket.close();

      assert.equal(socket.remote.ip, ip);
      assert.deepEqual(await udpTarget(network, parseServicePlace(text)).resolve(), { ip, port });
    }

    const target = { server: new URL(`http://localhost:${port}`), headers: {}, signal: new AbortController().signal };
    assert.equal(await (await forwardRequest(new Request("http://peer/"), target)).text(), "page");

    await assert.rejects(dialLocal(parseServicePlace(`${other}:${port}`)), { code: "ECONNREFUSED" });
    datagrams.close();
  }
});
