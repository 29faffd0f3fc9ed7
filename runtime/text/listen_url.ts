/** Where to listen: `udp://HOST:PORT` and its like. */

import type { Address } from "../../src/base/address.ts";
import { readTransportUrl } from "../../transports/url_transport.ts";
import { parseHostPort, parseIp } from "./host_port.ts";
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

/** A URL by which others reach one of our listeners from outside, such as through a web proxy. */
export function parseAdvertisedUrl(text: string): string {
  const url = readTransportUrl(text.trim());
  if (url !== undefined) return url.href;

  throw new SyntaxError(
    `found ${quote(text)}, needs a ws://, wss:// or tls:// URL such as wss://mesh.example.org/link`,
  );
}
