/** What `--advertise udp://` and `tcp://` make of the addresses that a machine sees for itself. */

import { type Address, isIpv6, scopeOf } from "../../../src/base/address.ts";

/** An advertised address whose host has been looked up. */
export interface OuterAddress extends Address {
  readonly protocol: string;
}

const advertised = new WeakMap<object, OuterAddress[]>();

export function setAdvertised(endpoint: object, addresses: OuterAddress[]): void {
  advertised.set(endpoint, addresses);
}

/**
 * Gives the addresses to hand out for one protocol, in place of its `own`. A protocol that was not advertised is at the
 * same hosts, on the port that it has here.
 */
export function asAdvertised(endpoint: object, protocol: string, own: Address[]): Address[] {
  const all = advertised.get(endpoint) ?? [];
  const stated = all.filter((address) => address.protocol === protocol);
  const outer = stated.length > 0 ? stated : all.flatMap(({ ip }) => sameHost(ip, own));

  // A public IPv6 address still works beside an advertised IPv4 one.
  const isKept = ({ ip }: Address): boolean =>
    outer.length === 0 || (scopeOf(ip) === "public" && outer.every((other) => isIpv6(other.ip) !== isIpv6(ip)));

  const addresses = [...outer, ...own.filter(isKept)].map(({ ip, port }) => ({ ip, port }));
  return [...new Map(addresses.map((address) => [JSON.stringify(address), address])).values()];
}

/** Loopback counts too: it stands for a wildcard while the machine has no network. */
function sameHost(ip: string, own: Address[]): Address[] {
  const listener = own.find((address) => isIpv6(address.ip) === isIpv6(ip)) ?? own.at(0);
  return listener ? [{ ip, port: listener.port }] : [];
}
