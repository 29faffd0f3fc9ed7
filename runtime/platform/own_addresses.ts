/** Tells this machine's addresses apart by what their interfaces lead to. */

import { canonicalIp } from "../../src/base/address.ts";
import type { OwnAddresses } from "../../src/wire/address_rank.ts";
import { readSystemTable } from "./attempt.ts";
import { defaultRoutesIn } from "./default_route.ts";
import { isBridgeName, networkInterfaces } from "./sockets/interfaces.ts";

export function ownAddresses(): OwnAddresses | undefined {
  const interfaces = networkInterfaces();
  return interfaces.length > 0 ? classifyAddresses(interfaces, readSystemTable("/proc/net/route")) : undefined;
}

/** `routeTable` is the text of /proc/net/route, where there is one. */
export function classifyAddresses(interfaces: { name: string; address: string }[], routeTable: string): OwnAddresses {
  const [defaultRoute] = defaultRoutesIn(routeTable);
  const addressesOn = (isWanted: (name: string) => boolean): string[] =>
    interfaces.filter(({ name }) => isWanted(name)).flatMap(({ address }) => canonicalIp(address) ?? []);

  return {
    all: addressesOn(() => true),
    onDefaultRoute: addressesOn((name) => name === defaultRoute?.[0]),
    onBridges: addressesOn(isBridgeName),
  };
}
