import assert from "node:assert/strict";
import { systemNetwork } from "../../../../runtime/platform/network.ts";
import { isIpv6Only } from "../../../../runtime/platform/sockets/interfaces.ts";
import { forEachPacket } from "../../../../src/base/network.ts";
import { isolatedTest } from "../../../support/namespace.ts";
import { eventually, mustRun } from "../../../support/process.ts";

const FAMILIES = [
  { wildcard: "0.0.0.0", ips: ["10.9.0.1", "10.9.0.2", "10.9.0.3"], suffix: "/24 dev lo" },
  { wildcard: "::", ips: ["fd09::1", "fd09::2", "fd09::3"], suffix: "/64 dev lo nodad" },
];

const ip = (words: string) => mustRun(["ip", ...words.split(" ")]);

isolatedTest(import.meta, "a wildcard answers from the address that was asked, on every back end", {}, async () => {
  let port = 6000;

  for (const { ips, suffix } of FAMILIES) for (const address of ips) await ip(`address add ${address}${suffix}`);

  // The kernel adds the route of an IPv6 address a moment later, and drops what is sent to it until then.
  await eventually(async () => {
    const routes = await ip("-6 route show table local");
    return FAMILIES[1].ips.every((address) => routes.includes(`local ${address} `));
  });

  for (const without of [[], ["segmentation"], ["libc"]]) {
    for (const { wildcard, ips } of FAMILIES) {
      const network = await systemNetwork({ without });
      const server = network.bind({ ip: wildcard, port: ++port }, { mayFragment: true });
      const client = network.bind({ ip: ips[0], port: 0 });
      const [asked, sources] = [[], []];

      client.onDatagrams = (from, bytes, size) => forEachPacket(bytes, size, () => sources.push(from.ip));
      server.onDatagrams = (from, _bytes, _size, ownIp) => {
        asked.push(ownIp);
        server.send(from, Uint8Array.of(1));
      };

      const answers = async (count: number) => {
        await eventually(() => sources.length === count, 5000);
        return sources.splice(0).sort();
      };

      for (const address of ips) client.send({ ip: address, port }, Uint8Array.of(1));
      assert.deepEqual(await answers(3), ips);
      assert.deepEqual(asked.sort(), ips);

      server.send(client.local, new Uint8Array(250), 100, ips[2]);
      assert.deepEqual(await answers(3), [ips[2], ips[2], ips[2]]);

      // An address that has gone must not silence the socket.
      server.send(client.local, new Uint8Array(200), 100, ips[0].replace(/1$/, "9").replace("10.9.", "10.8."));
      assert.deepEqual(await answers(2), [ips[0], ips[0]]);
      assert.equal(network.name.includes("with segmentation"), without.length === 0);

      server.close();
      client.close();
    }
  }
});

isolatedTest(import.meta, "a container bridge is known by its name, and is no way out by IPv4", {}, async () => {
  await ip("link add docker0 type veth peer name eth0");
  await ip("address add 172.17.0.1/16 dev docker0");
  await ip("address add 2001:db8::1/64 dev eth0 nodad");
  for (const device of ["docker0", "eth0"]) await ip(`link set ${device} up`);

  const network = await systemNetwork();
  assert.ok(isIpv6Only(network.addresses()));
  assert.deepEqual(["172.17.0.1", "2001:db8::1"].map(network.interfaceKindOf), ["bridge", "plain"]);

  await ip("address add 10.0.0.1/24 dev eth0");
  assert.ok(!isIpv6Only(network.addresses()));
});
