/** `router --tox` as the only contact of stock libtoxcore clients, and of our own. */

import assert from "node:assert/strict";
import { parseToxNode } from "../../runtime/text/tox_node.ts";
import { User } from "../support/cli.ts";
import { LIBTOXCORE_PACKAGES, StockTox, until } from "../support/libtoxcore.ts";
import { isolatedTest } from "../support/namespace.ts";

const UDP = 2;
const RELAYED = 1;

async function startRouter(user: User, args: string[] = []) {
  const process = user.start(["router", "--tox", ...args]);
  const invite = await process.line();
  const line = await process.line();
  const { host, port, publicKey } = parseToxNode(line);

  return { process, invite, line, node: { address: { ip: host, port }, publicKey } };
}

/** Each pair has a router of its own, so that no other node can help. */
async function assertBecomeFriends(udp: boolean, port: number) {
  await using user = new User();
  const { node } = await startRouter(user, ["--listen", `udp://127.0.0.1:${port}`]);

  const options = { udp, nodes: [node], relays: udp ? [] : [node] };
  using asker = new StockTox(options);
  using asked = new StockTox(options);

  const friend = asker.addFriend(asked.id, "hello");
  await asked.next("friend_request");
  asked.addFriend(asker.publicKey);
  await until("the friends", () => asker.friendConnection(friend) === (udp ? UDP : RELAYED));

  asker.send(friend, "through hashmesh");
  await asker.next("friend_read_receipt");
}

async function assertServesOurOwn() {
  await using owner = new User();
  await using server = new User();
  await using client = new User();

  const first = await startRouter(owner);
  await first.process.stop();
  const { line, invite } = await startRouter(owner);
  assert.equal(line, first.line);

  // With TCP only, Tox has nothing but the relay, which shares its port with the router's own TCP.
  const tcpOnly = ["--listen", "tcp://127.0.0.1:0"];
  await server.start(["share", "9", "--allow", await client.hashname(), "--tox-node", line]).line();

  const byRelay = await client.run(["ping", await server.hashname(), "-c", "1", "--tox-relay", line, ...tcpOnly]);
  assert.equal(byRelay.code, 0, byRelay.stderr);
  assert.match((await client.run(["ping", invite, "-c", "1", ...tcpOnly])).stdout, /tcp:/);
}

async function assertServesIpv6() {
  await using owner = new User();
  await using server = new User();
  await using client = new User();

  const listen = ["--listen", "udp://[::1]:0"];
  const options = ["--tox-node", (await startRouter(owner, listen)).line, ...listen];
  await server.start(["share", "9", "--allow", await client.hashname(), ...options]).line();
  await client.start(["ping", await server.hashname(), "-c", "200", "-i", "0.1", ...options]).line(/\[::1\].* direct/);
}

isolatedTest(import.meta, "router --tox serves stock clients by UDP and by TCP, and keeps its key", {
  packages: LIBTOXCORE_PACKAGES,
}, async () => {
  await Promise.all([
    assertBecomeFriends(true, 20001),
    assertBecomeFriends(false, 20002),
    assertServesOurOwn(),
    assertServesIpv6(),
  ]);
});
