/** Linux's `sockaddr_in` and `sockaddr_in6`, and the calls that take them. */

import { type Address, formatIp, isIpv6, parseIp } from "../../../src/base/address.ts";
import { abandon, checked, CLOEXEC, IPPROTO_IPV6, libc, NONBLOCK, setOption } from "./libc.ts";

/** The size of the larger structure. Linux accepts it for both families. */
export const SOCKET_ADDRESS_BYTES = 28;

const AF_INET = 2;
const AF_INET6 = 10;
const IPV6_V6ONLY = 26;
const IPV4_OFFSET = 4;
const IPV6_OFFSET = 8;

/** Gives undefined if the address holds no IP address. */
export function encodeSocketAddress({ ip, port }: Address): Uint8Array<ArrayBuffer> | undefined {
  const ipBytes = parseIp(ip);
  if (ipBytes === undefined) return undefined;

  const bytes = new Uint8Array(SOCKET_ADDRESS_BYTES);
  bytes.set([ipBytes.length === 4 ? AF_INET : AF_INET6, 0, port >> 8, port & 255]);
  bytes.set(ipBytes, ipBytes.length === 4 ? IPV4_OFFSET : IPV6_OFFSET);
  return bytes;
}

export function decodeSocketAddress(bytes: Uint8Array): Address {
  const ip = bytes[0] === AF_INET
    ? bytes.subarray(IPV4_OFFSET, IPV4_OFFSET + 4)
    : bytes.subarray(IPV6_OFFSET, IPV6_OFFSET + 16);

  return { ip: formatIp(ip), port: bytes[2] << 8 | bytes[3] };
}

/** A non-blocking socket for the address's family alone. */
export function openSocket({ ip }: Address, type: number): number {
  const descriptor = checked(libc.socket(isIpv6(ip) ? AF_INET6 : AF_INET, type | NONBLOCK | CLOEXEC, 0));
  if (isIpv6(ip)) setOption(descriptor, IPPROTO_IPV6, IPV6_V6ONLY, 1);
  return descriptor;
}

/** Returns the address that the kernel gave. Closes the socket if it throws. */
export function bindSocket(descriptor: number, local: Address): Address {
  const bytes = encodeSocketAddress(local) ?? abandon(descriptor, new TypeError("it is not an IP address"));

  if (libc.bind(descriptor, bytes, bytes.length) < 0) abandon(descriptor);
  if (libc.getsockname(descriptor, bytes, Uint32Array.of(bytes.length)) < 0) abandon(descriptor);
  return decodeSocketAddress(bytes);
}
