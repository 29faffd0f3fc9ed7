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
