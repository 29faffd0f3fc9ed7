import { type Address, isIpv6, type Scope, scopeOf } from "../src/base/address.ts";
import type { Network } from "../src/base/network.ts";

/** A host with many bridges and tunnels would otherwise make very long invites. */
const MAX_ADDRESSES = 4;

const PREFERRED_SCOPES: Scope[] = ["public", "private"];

/** Where others can reach sockets that are bound to these addresses, best first. A wildcard stands for the host's own. */
export function reachableAddresses(network: Network, locals: Address[]): Address[] {
  const named = locals.filter(({ ip }) => !isWildcard(ip));
  const wildcards = locals.filter(({ ip }) => isWildcard(ip));
  if (wildcards.length === 0) return named;

  const own = network.addresses().flatMap((ip) =>
    wildcards.filter((local) => isIpv6(local.ip) === isIpv6(ip)).map(({ port }) => ({ ip, port }))
  );

  const outer = PREFERRED_SCOPES
    .flatMap((scope) => own.filter(({ ip }) => scopeOf(ip) === scope))
    .sort((left, right) => Number(isIpv6(left.ip)) - Number(isIpv6(right.ip)));

  const chosen = outer.length > 0 ? outer : own.filter(({ ip }) => scopeOf(ip) === "loopback").slice(0, 1);
  return [...named, ...chosen.slice(0, MAX_ADDRESSES)];
}

export function isWildcard(ip: string): boolean {
  return ip === "0.0.0.0" || ip === "::";
}
