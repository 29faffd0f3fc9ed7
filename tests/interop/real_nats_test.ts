/** The main cells of the NAT grid, with real processes behind the kernel's NAT. The simulated grid has the times. */

import assert from "node:assert/strict";
import { User } from "../support/cli.ts";
import type { Namespace } from "../support/namespace.ts";
import { Internet, type RealNatKind } from "../support/real_nats.ts";
import { systemTest } from "../support/system.ts";

const NEEDS = { packages: ["nftables"], root: true };

const CELLS: [dialler: RealNatKind | "none", sharer: RealNatKind | "the same", expected: string][] = [
  ["port-restricted", "port-restricted", "direct"],
  ["none", "symmetric", "direct"],
  ["port-restricted", "the same", "direct"],
  ["symmetric", "symmetric", "relayed"],
  ["udp-blocked", "port-restricted", "relayed"],
];

async function place(internet: Internet, dialler: string, sharer: string): Promise<Namespace[]> {
  const nat = dialler === "none" ? undefined : await internet.nat(dialler as RealNatKind);
  const other = sharer === "the same" ? nat! : await internet.nat(sharer as RealNatKind);
  return await Promise.all([nat?.host() ?? internet.host(), other.host()]);
}

for (const [dialler, sharer, expected] of CELLS) {
  systemTest(`on nftables, ${dialler} dials ${sharer}, and is ${expected}`, NEEDS, async () => {
    await using internet = await Internet.create();
    const [left, right] = await place(internet, dialler, sharer);

    await using operator = new User({ namespace: await internet.host() });
    await using client = new User({ namespace: left });
    await using server = new User({ namespace: right });

    const router = operator.start(["router"]);
    const invite = await server.start(["share", "22", "--router", await router.line()]).line();

    const ping = client.start(["ping", invite, "-c", "1000", "-i", "0.05"]);
    const expectedReply = new RegExp(` ${expected}$`);
    await ping.line(expectedReply);

    if (expected === "direct") await router.stop("SIGKILL");

    // Replies that were printed before the router had died prove nothing.
    const replyCount = () => ping.stdout.split("\n").length;
    const before = replyCount();
    while (replyCount() < before + 10) assert.match(await ping.line(), expectedReply);
  });
}

const ECHO_SERVER = `
  const listener = Deno.listen({ hostname: "127.0.0.1", port: 7 });
  console.log("ready");
  const connection = await listener.accept();
  await connection.readable.pipeTo(connection.writable);
`;

systemTest("on nftables, one TCP connection outlives one change of the network after another", NEEDS, async () => {
  await using internet = await Internet.create();
  const [left, right] = [await internet.nat("port-restricted"), await internet.nat("port-restricted")];
  const [routerHost, serverHost] = [await internet.host(), await right.host()];

  await using operator = new User({ namespace: routerHost });
  await using client = new User({ namespace: await left.host() });
  await using server = new User({ namespace: serverHost });

  // It accepts only once.
  await using service = serverHost.start([Deno.execPath(), "eval", ECHO_SERVER]);
  await service.line();

  const router = operator.start(["router"]);
  const invite = await server.start(["share", "echo=7", "--router", await router.line()]).line();
  const pipe = client.start(["pipe", invite, "echo"]);

  const drop = (match: string) =>
    internet.core.shell(
      `nft 'table ip cut { chain forward { type filter hook forward priority 0; ${match} drop; }; }'`,
    );

  const changes = {
    "nothing": () => {},
    "a new address, which also ends the NAT's mappings": () =>
      right.namespace.shell(`
        ip address del ${right.outerIp}/24 dev wan
        ip address add ${right.outerIp}0/24 dev wan
        ip route add default via ${right.outerIp.replace(/2$/, "1")}
      `),
    "large datagrams vanishing": () => drop("meta length > 1000"),
    "the direct path being cut": () => drop(`ip saddr ${left.outerIp} ip daddr ${right.outerIp}0`),
    "a router restart": () => router.stop("SIGKILL").then(() => operator.start(["router"]).line()),
  };

  for (const [change, happen] of Object.entries(changes)) {
    const text = change.repeat(500);

    await happen();
    await pipe.write(`${text}\n`);
    assert.ok(await pipe.line() === text, `the echo differs after ${change}`);
  }
});
