/** Where to listen: `udp://HOST:PORT` and its like. */

import { type Address, canonicalIp, formatAddress, scopeOf } from "../../src/base/address.ts";
import { readTransportUrl } from "../../transports/url_transport.ts";
import { formatHostPort, type HostAndPort, parseHostPort, parseIp } from "./host_port.ts";
import { quote } from "./quote.ts";

const SCHEMES = ["udp", "tcp", "tls", "ws", "wss"];

export interface ListenUrl extends Address {
  readonly scheme: string;
}

export function parseListenUrl(text: string): ListenUrl {
  const [, spelling = "", place] = /^(\w+):\/\/(.*:\d+)\/?$/.exec(text.trim()) ?? [];
  const scheme = spelling.toLowerCase();

  if (!SCHEMES.includes(scheme)) {
    throw new SyntaxError(`found ${quote(text)}, needs SCHEME://HOST:PORT with one of ${SCHEMES.join(", ")}`);
  }

  const { host, port } = parseHostPort(place.replace(/^:/, "*:"), { isForListening: true });
  return { scheme, ip: parseIp(host), port };
}

/** An address at which others reach our UDP or TCP port, such as a cloud machine's public one. */
export interface AdvertisedAddress extends HostAndPort {
  readonly protocol: "udp" | "tcp";
}

/** A URL by which others reach one of our listeners from outside, through a NAT or a web proxy. */
export function parseAdvertisedUrl(text: string): string {
  const address = parseAdvertisedAddress(text);
  if (address !== undefined) return `${address.protocol}://${formatHostPort(address)}`;

  const url = readTransportUrl(text.trim());
  if (url !== undefined) return url.href;

  throw new SyntaxError(
    `found ${quote(text)}, needs udp://HOST:PORT, tcp://HOST:PORT, or a ws://, wss:// or tls:// URL such as ` +
      "wss://mesh.example.org/link",
  );
}

/** Gives undefined for any scheme but `udp` and `tcp`. */
export function parseAdvertisedAddress(text: string): AdvertisedAddress | undefined {
  const [, scheme, place] = /^(udp|tcp):\/\/(.*?)\/?$/i.exec(text.trim()) ?? [];
  if (scheme === undefined) return undefined;
  if (!/.:\d+$/.test(place)) throw new SyntaxError(`found ${quote(text)}, needs ${scheme}://HOST:PORT`);

  const { host, port } = parseHostPort(place);
  if (canonicalIp(host) !== undefined && scopeOf(host) === "unusable") {
    throw new RangeError(`nobody can dial ${host}. Give the address at which others reach this machine`);
  }

  return { protocol: scheme.toLowerCase() === "udp" ? "udp" : "tcp", host, port };
}

export function formatListenUrl(url: ListenUrl): string {
  return `${url.scheme}://${formatAddress(url)}`;
}
