/** A short invite has room for few addresses, so those that are likeliest to work have to come first. */

import { type Address, isIpv6, scopeOf } from "../base/address.ts";

/** What the inviting machine knows about its own addresses. */
export interface OwnAddresses {
  /** These are on its interfaces. Any other address was advertised, mapped, or seen by a router. */
  readonly all: string[];
  readonly onDefaultRoute: string[];

  /** These lead to containers and virtual machines. */
  readonly onBridges: string[];
}

const Likelihood = { outer: 0, global: 1, defaultRoute: 2, private: 3, spareIpv6: 4, bridge: 5, loopback: 6 };

/** Gives the best first. The very first is of IPv4 if that is any good, since every guest has IPv4. */
export function rankAddresses(addresses: Address[], own?: OwnAddresses): Address[] {
  const firstIpv6 = addresses.find(({ ip }) => isIpv6(ip) && scopeOf(ip) === "public" && !own?.onBridges.includes(ip));

  function rankOf({ ip }: Address): number {
    const scope = scopeOf(ip);

    if (scope !== "public" && scope !== "private") return Likelihood.loopback;
    if (own && !own.all.includes(ip)) return Likelihood.outer;

    // A server's only way out may itself be a bridge.
    const isOnDefaultRoute = own?.onDefaultRoute.includes(ip);
    if (own?.onBridges.includes(ip) && !isOnDefaultRoute) return Likelihood.bridge;
    if (isIpv6(ip) && ip !== firstIpv6?.ip) return Likelihood.spareIpv6;
    if (scope === "public") return Likelihood.global;
    return isOnDefaultRoute ? Likelihood.defaultRoute : Likelihood.private;
  }

  const ranked = addresses.toSorted((left, right) => rankOf(left) - rankOf(right));
  const lead = ranked.find((address) => !isIpv6(address.ip) && rankOf(address) < Likelihood.bridge);

  return lead ? [lead, ...ranked.filter((address) => address !== lead)] : ranked;
}
