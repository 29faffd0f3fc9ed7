/** Reaching IPv4 addresses from a network that has only IPv6: the prefix is found by RFC 7050, and used by RFC 6052. */

import { formatIp, parseIp } from "../../../src/base/address.ts";
import { isOuter } from "./interfaces.ts";
import { resolveHost } from "./local_tcp.ts";

/** This name has only these IPv4 addresses, so an IPv6 address for it shows how the network writes them. */
const KNOWN_NAME = "ipv4only.arpa";
const KNOWN_IPS = ["192.0.0.170", "192.0.0.171"];

/** Prefixes have 96, 64, 56, 48, 40 or 32 bits. */
const PREFIX_BYTES = [12, 8, 7, 6, 5, 4];
const RESERVED_BYTE = 8;

// A laptop moves between networks, and DNS may come late.
const FOUND_LIFE_MS = 60_000;
const MISSING_LIFE_MS = 5000;

/** Gives the IPv6 address that stands for an IPv4 one, or undefined for any address that NAT64 cannot reach. */
export type Nat64 = (ip: string) => string | undefined;

let latest: { nat64: Promise<Nat64 | undefined>; expiresAt: number } | undefined;

/** Gives undefined if the network shows no NAT64. Never rejects. */
export function findNat64(): Promise<Nat64 | undefined> {
  if (latest && performance.now() < latest.expiresAt) return latest.nat64;

  const nat64 = resolveHost(KNOWN_NAME).then(nat64Of, () => undefined).then((found) => {
    latest!.expiresAt = performance.now() + (found ? FOUND_LIFE_MS : MISSING_LIFE_MS);
    return found;
  });

  latest = { nat64, expiresAt: Infinity };
  return nat64;
}

/** Reads the answer for the known name. */
export function nat64Of(answers: string[]): Nat64 | undefined {
  for (const answer of answers.filter(isOuter)) {
    const bytes = parseIp(answer)!;
    if (bytes.length !== 16) continue;

    const prefix = PREFIX_BYTES.map((length) => bytes.slice(0, length))
      .find((prefix) => KNOWN_IPS.some((ip) => embed(prefix, ip) === formatIp(bytes)));

    if (prefix) return (ip) => isOuter(ip) && parseIp(ip)!.length === 4 ? embed(prefix, ip) : undefined;
  }

  return undefined;
}

function embed(prefix: Uint8Array, ip: string): string {
  const bytes = [...prefix, ...parseIp(ip)!];
  if (prefix.length <= RESERVED_BYTE) bytes.splice(RESERVED_BYTE, 0, 0);
  return formatIp(Uint8Array.from({ length: 16 }, (_, index) => bytes[index] ?? 0));
}
