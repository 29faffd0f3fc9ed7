/** The proxy through which Tox relays are reached, as people write it. */

import type { Proxy } from "../../src/tox/relay/proxy.ts";
import { parseHostPort, parseIp } from "./host_port.ts";
import { quote } from "./quote.ts";

/** Reads `socks5://IP:PORT` or `http://IP:PORT`. */
export function parseProxy(url: string): Proxy {
  // Checked first, so that no message repeats a password.
  if (url.includes("@")) throw new SyntaxError("a proxy that needs credentials is not supported");

  const [, scheme, place] = /^(socks5h?|http):\/\/(.+:\d+)\/?$/i.exec(url.trim()) ?? [];
  if (!scheme) throw new SyntaxError(`found ${quote(url)}, needs socks5://IP:PORT or http://IP:PORT`);

  const { host, port } = parseHostPort(place);
  const ip = parseIp(host, "the proxy's IP address");
  return { type: scheme.toLowerCase() === "http" ? "http" : "socks5", address: { ip, port } };
}
