/** The ways into a network of stock libtoxcore nodes: the public list, known nodes, a proxy, and LAN discovery. */

import assert from "node:assert/strict";
import { once } from "node:events";
import net from "node:net";
import { User } from "../support/cli.ts";
import { LIBTOXCORE_PACKAGES, nodeText, startStockNetwork, StockTox } from "../support/libtoxcore.ts";
import { isolatedTest } from "../support/namespace.ts";
import { mustRun } from "../support/process.ts";

/** An HTTP proxy that counts what it is asked for. */
async function startProxy() {
  const targets = [];
  const sockets = [];

  const server = net.createServer((client) => {
    sockets.push(client.on("error", () => {}));

    client.once("data", (request) => {
      const [, host, port] = /^CONNECT (.+):(\d+) /.exec(request.toString());
      const upstream = net.connect({ host, port: Number(port) }).on("error", () => {});

      targets.push(`${host}:${port}`);
      sockets.push(upstream);
      client.write("HTTP/1.1 200 OK\r\n\r\n");
      client.pipe(upstream).pipe(client);
    });
  });

  await once(server.listen({ host: "127.0.0.1", port: 0 }), "listening");

  return {
    targets,
    url: `http://127.0.0.1:${server.address().port}`,

    async [Symbol.asyncDispose]() {
      sockets.forEach((socket) => socket.destroy());
      await new Promise((resolve) => server.close(resolve));
    },
  };
}

async function assertPings(user: User, hashname: string, args: string[], options = {}) {
  const { code, stdout, stderr } = await user.run(["ping", hashname, "-c", "1", ...args], options);

  assert.equal(code, 0, stderr);
  assert.match(stdout, / ms /);
}

isolatedTest(import.meta, "an endpoint joins stock Tox nodes", { packages: LIBTOXCORE_PACKAGES }, async (test) => {
  using network = await startStockNetwork({ size: 24 });
  await using server = new User();
  await using client = new User();

  const hashname = await server.hashname();
  const tox = ["--tox-node", nodeText(network.nodes[3])];
  await server.start(["share", "9", "--allow", await client.hashname(), ...tox]).line();

  await test.step("by the public list, and by the nodes that it knows once that list is gone", async () => {
    const { address, publicKey } = network.nodes[7];
    const entry = { ipv4: address.ip, ipv6: "-", port: address.port, public_key: publicKey.toHex(), status_udp: true };
    const list = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, () => Response.json({ nodes: [entry] }));
    const env = { HASHMESH_TOX_NODE_LIST: `http://127.0.0.1:${list.addr.port}/json` };

    await assertPings(client, hashname, ["--public"], { env }).finally(() => list.shutdown());
    await assertPings(client, hashname, ["--public"], { env });

    // What was learnt from the public list is not used for another network.
    const elsewhere = ["--tox-node", `127.0.0.1:9:${"AB".repeat(32)}`, "--timeout", "1"];
    assert.match((await client.run(["ping", hashname, ...elsewhere])).stderr, /No Tox node or relay answers/);
  });

  await test.step("by an invite that was made with --public, and then by its hashname, with no option", async () => {
    await using inviter = new User();
    await using guest = new User();

    const { address, publicKey } = network.nodes[7];
    const entry = { ipv4: address.ip, ipv6: "-", port: address.port, public_key: publicKey.toHex(), status_udp: true };
    await using list = Deno.serve(
      { hostname: "127.0.0.1", port: 0, onListen() {} },
      () => Response.json({ nodes: [entry] }),
    );
    const env = { HASHMESH_TOX_NODE_LIST: `http://127.0.0.1:${list.addr.port}/json` };

    // With a wrong port, only Tox leads there.
    const invite = await inviter.start(["share", "9", "--public", "--short"], { env }).line();
    await assertPings(guest, invite.replace(/:\d+\//, ":9/"), [], { env });

    const { stderr } = await guest.run(["ping", "-c1", await inviter.hashname()], { env });
    assert.match(stderr, /Joining the public Tox network/);
  });

  await test.step("through a proxy", async () => {
    await using proxy = await startProxy();
    const [relay] = network.relays;

    await assertPings(client, hashname, [...tox, "--tox-relay", nodeText(relay), "--tox-proxy", proxy.url]);
    assert.deepEqual(proxy.targets, [`127.0.0.1:${relay.address.port}`]);
  });
});

isolatedTest(
  import.meta,
  "an endpoint finds a stock Tox node on its LAN",
  { packages: LIBTOXCORE_PACKAGES },
  async () => {
    await mustRun([
      "sh",
      "-ec",
      `
    ip link add lan type veth peer name far
    ip address add 192.168.7.1/24 broadcast + dev lan
    ip link set far up
    ip link set lan up
    ip route add default dev lan
  `,
    ]);

    using _neighbour = new StockTox({ ip: "192.168.7.1", lanDiscovery: true });
    await using user = new User();

    const deadNode = ["--tox-node", `127.0.0.1:9:${"AB".repeat(32)}`];
    await user.start(["share", "9", "--discover", "--verbose", ...deadNode]).line(/Tox network answers/, "stderr");
  },
);
