import assert from "node:assert/strict";
import { connectTcp, listenTcp } from "../../../../runtime/platform/sockets/deno_tcp.ts";
import { dialUrl } from "../../../../runtime/platform/sockets/dial_url.ts";
import { dialLocal, listenLocal } from "../../../../runtime/platform/sockets/local_tcp.ts";
import { eventually } from "../../../support/process.ts";

const ip = "127.0.0.1";
const ESTABLISHED = "01";
const KEEPALIVE_TIMER = "02";

/** The kernel's timer for each end of the connections to a port. */
function timersOf(port: number): string[] {
  const suffix = `:${port.toString(16).toUpperCase().padStart(4, "0")}`;

  return Deno.readTextFileSync("/proc/net/tcp").split("\n").map((line) => line.trim().split(/\s+/))
    .filter(([, local, remote, state]) => state === ESTABLISHED && [local, remote].some((end) => end.endsWith(suffix)))
    .map((fields) => fields[5].slice(0, 2));
}

const tunnelSockets = (without) => ({
  listen: (onSocket) => listenLocal({ host: ip, port: 0 }, onSocket, { without }),
  dial: (port) => dialLocal({ host: ip, port }, { without }),
});

const listen = (onSocket) => listenTcp({ ip, port: 0 }, onSocket);

const BACK_ENDS = {
  "libc": tunnelSockets([]),
  "node:net": tunnelSockets(["libc"]),
  "Deno's sockets": { listen, dial: (port) => connectTcp({ ip, port }) },
  "a URL": { listen, dial: (port) => dialUrl(new URL(`ws://${ip}:${port}`)) },
};

for (const [name, { listen, dial }] of Object.entries(BACK_ENDS)) {
  Deno.test(`both ends of an idle connection have a keepalive timer, through ${name}`, async () => {
    const accepted = Promise.withResolvers();
    const listener = await listen(accepted.resolve);
    const { port } = listener.local;
    const sockets = [await dial(port), await accepted.promise];

    try {
      await eventually(() => timersOf(port).every((timer) => timer === KEEPALIVE_TIMER));
      assert.deepEqual([...new Set(timersOf(port))], [KEEPALIVE_TIMER]);
    } finally {
      for (const each of [...sockets, listener]) each.close();
    }
  });
}
