import { type Address, canonicalIp } from "../../../src/base/address.ts";

export function fromDenoAddress(address: Deno.Addr): Address {
  const { hostname, port } = address as Deno.NetAddr;
  return { ip: hostname.includes(":") ? canonicalIp(hostname) ?? hostname : hostname, port };
}
