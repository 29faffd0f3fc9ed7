import { type Address, addressGroupOf, isIpv6, scopeOf } from "../src/base/address.ts";
import type { InterfaceKind, Network } from "../src/base/network.ts";

/** A host with many bridges and tunnels would otherwise make very long invites. */
const MAX_ADDRESSES = 4;

const INTERFACE_KINDS: InterfaceKind[] = ["plain", "tunnel", "bridge"];

/** Where others can reach sockets that are bound to these addresses, best first. A wildcard stands for the host's own. */
export function reachableAddresses(network: Network, locals: Address[]): Address[] {
  const named = locals.filter(({ ip }) => !isWildcard(ip));
  const wildcards = locals.filter(({ ip }) => isWildcard(ip));
  if (wildcards.length === 0) return named;

  const own = network.addresses().flatMap((ip) =>
    wildcards.filter((local) => isIpv6(local.ip) === isIpv6(ip)).map(({ port }) => ({ ip, port }))
  );

  const outer = own.filter(({ ip }) => scopeOf(ip) === "public" || scopeOf(ip) === "private");
  if (outer.length === 0) return [...named, ...own.filter(({ ip }) => scopeOf(ip) === "loopback").slice(0, 1)];

  // The first becomes a URI's host, which is all that stock telehash reads, so IPv4 leads.
  const placeOf = ({ ip }: Address): number => 2 * Number(isIpv6(ip)) + Number(scopeOf(ip) !== "public");
  const chosen = byWorth(network, outer).slice(0, MAX_ADDRESSES);
  return [...named, ...chosen.sort((left, right) => placeOf(left) - placeOf(right))];
}

/** Puts first the addresses that add most to who can reach us. */
function byWorth(network: Network, addresses: Address[]): Address[] {
  const kindOf = (ip: string) => network.interfaceKindOf?.(ip) ?? "plain";
  const ordered = INTERFACE_KINDS.flatMap((kind) => addresses.filter(({ ip }) => kindOf(ip) === kind));

  // Privacy extensions give a host many addresses in one IPv6 network, and one of them is as good as the rest.
  const globals = firstOfEach(ordered.filter(({ ip }) => scopeOf(ip) === "public"), addressGroupOf);
  const locals = ordered.filter(({ ip }) => scopeOf(ip) === "private" && kindOf(ip) !== "bridge");
  const localIpv4 = locals.filter(({ ip }) => !isIpv6(ip));

  return [
    ...new Set([
      ...firstOfEach(globals, isIpv6),
      ...localIpv4.filter(({ ip }) => kindOf(ip) === "plain").slice(0, 1),
      ...globals,
      ...firstOfEach(locals, (ip) => `${isIpv6(ip)} ${kindOf(ip)}`),
      ...localIpv4,
      ...ordered,
    ]),
  ];
}

function firstOfEach(addresses: Address[], groupOf: (ip: string) => unknown): Address[] {
  return [...Map.groupBy(addresses, ({ ip }) => groupOf(ip)).values()].map(([first]) => first);
}

export function isWildcard(ip: string): boolean {
  return ip === "0.0.0.0" || ip === "::";
}
