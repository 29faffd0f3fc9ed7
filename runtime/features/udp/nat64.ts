/** On a network with only IPv6, gives each IPv4 path of UDP a twin that leads through NAT64. */

import { scopeOf } from "../../../src/base/address.ts";
import { TokenBucket } from "../../../src/base/rate_limit.ts";
import type { CoreLink } from "../../../src/link/link.ts";
import { addressOf, addressPath } from "../../../src/wire/path.ts";
import type { UdpTransport } from "../../../transports/udp.ts";
import type { SystemEndpoint } from "../../endpoint/open_endpoint.ts";
import { isIpv6Only } from "../../platform/sockets/interfaces.ts";

/** Listing the interfaces is a system call, and a router may be dialling thousands of links. */
const LOOKS_PER_SECOND = 1;

export function followNat64({ mesh, network, environment: { clock } }: SystemEndpoint, udp: UdpTransport): void {
  const looks = new TokenBucket(LOOKS_PER_SECOND, 1);
  let isNeeded = false;

  async function addTwins(link: CoreLink): Promise<void> {
    const { findNat64 } = await import("../../platform/sockets/nat64.ts");
    const nat64 = await findNat64();

    // From now on the paths that peers list are translated too.
    udp.translate = isNeeded ? nat64 : undefined;

    for (const { ip, port } of ipv4AddressesOf(link)) {
      const twin = nat64?.(ip);
      if (twin && !link.isClosed) link.addPath(addressPath("udp", { ip: twin, port }));
    }
  }

  mesh.dialling.listen((link) => {
    if (udp.translate === undefined && ipv4AddressesOf(link).length === 0) return;
    if (looks.take(clock.now())) isNeeded = isIpv6Only(network.addresses());

    if (isNeeded) addTwins(link).catch((error) => mesh.report(error));
    else udp.translate = undefined;
  });
}

function ipv4AddressesOf({ knownRoutes }: CoreLink) {
  return knownRoutes.flatMap(({ pipe: { path } }) => path.type === "udp4" ? addressOf(path) ?? [] : [])
    .filter(({ ip }) => scopeOf(ip) !== "loopback");
}
