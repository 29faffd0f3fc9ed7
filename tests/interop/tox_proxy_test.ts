import assert from "node:assert/strict";
import { LIBTOXCORE_PACKAGES, nodeText, startStockNetwork, until } from "../support/libtoxcore.ts";
import { isolatedTest } from "../support/namespace.ts";
import { eventually, mustRun, start, temporaryFolder } from "../support/process.ts";
import { startOurs } from "../support/stock_peers.ts";

const [SOCKS_PORT, HTTP_PORT] = [1080, 3128];

isolatedTest(
  import.meta,
  "friends behind microsocks and tinyproxy meet at a libtoxcore relay, and open no UDP socket",
  {
    packages: [...LIBTOXCORE_PACKAGES, "microsocks", "tinyproxy-bin"],
  },
  async () => {
    using folder = temporaryFolder();
    using network = await startStockNetwork({ wait: false });

    Deno.writeTextFileSync(`${folder.path}/tinyproxy.conf`, `Port ${HTTP_PORT}\nListen 127.0.0.1\n`);
    await using socks = start(["microsocks", "-i", "127.0.0.1", "-p", `${SOCKS_PORT}`]);
    await using http = start(["tinyproxy", "-d", "-c", `${folder.path}/tinyproxy.conf`]);

    const sockets = (options) => mustRun(["ss", "--no-header", "--numeric", options]);
    for (const port of [SOCKS_PORT, HTTP_PORT]) {
      await eventually(async () => (await sockets("-lt")).includes(`:${port} `));
    }

    const relays = network.relays.map(nodeText);
    await using alice = await startOurs(network, { relays, proxy: `socks5://127.0.0.1:${SOCKS_PORT}` });
    await using bob = await startOurs(network, { relays, proxy: `http://127.0.0.1:${HTTP_PORT}` });

    const friend = alice.tox.addFriend(bob.tox.id, "through the proxies");
    bob.tox.addFriend((await bob.next("request")).publicKey);
    await until("the friend to be online", () => friend.isOnline);
    await friend.send("hello");

    assert.equal((await bob.next("message")).text, "hello");
    assert.equal((await sockets("-au")).trim().split("\n").length, network.members.length);

    await Promise.all([socks.stop("SIGKILL"), http.stop("SIGKILL")]);
    await until("both to lose the network", () => !alice.tox.isConnected && !bob.tox.isConnected);
  },
);
