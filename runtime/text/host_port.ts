/** `[HOST:]PORT` as people write it. */

import { type Address, canonicalIp, isPort } from "../../src/base/address.ts";
import { quote } from "./quote.ts";

export const LOOPBACK = "127.0.0.1";
export const LOOPBACKS = [LOOPBACK, "::1"];
const DNS_PORT = 53;

/** The host may be a name or an IP address. */
export interface HostAndPort {
  readonly host: string;
  readonly port: number;

  /** The user named no address but "this machine", so a service there may be on either family's loopback. */
  readonly isEitherLoopback?: boolean;
}

/** Reads the place of a service that we dial. */
export function parseServicePlace(text: string): HostAndPort {
  const place = parseHostPort(text);
  return place.host === "localhost" || !text.includes(":") ? { ...place, isEitherLoopback: true } : place;
}

/** Reads `PORT`, `HOST:PORT` or `[IPV6]:PORT`. The host defaults to loopback. Port 0 is only for listening. */
export function parseHostPort(text: string, { isForListening = false } = {}): HostAndPort {
  const [, bracketed, bare, digits] = /^(?:(?:\[([^\]]+)\]|([\w.*-]+)):)?(\d+)$/.exec(text.trim()) ?? [];
  if (digits === undefined) throw new SyntaxError(`found ${quote(text)}, needs PORT, HOST:PORT or [IPV6]:PORT`);

  const port = Number(digits);
  if (!isPort(port) && !(isForListening && port === 0)) {
    throw new RangeError(`found port ${digits}, needs one from 1 to 65535`);
  }

  const host = bare === "*" && isForListening ? "0.0.0.0" : bracketed ?? bare ?? LOOPBACK;
  const ip = canonicalIp(host);
  if (ip === undefined && (bracketed !== undefined || /^[\d.]+$|\*/.test(host))) {
    throw new SyntaxError(`${quote(host)} is not an IP address`);
  }

  return { host: ip ?? host.toLowerCase(), port };
}

/** Reads a host that may not be a name, apart from "localhost". `needs` says in an error what is wanted. */
export function parseIp(host: string, needs = "an IP address of this host, or 0.0.0.0"): string {
  const ip = canonicalIp(host === "localhost" ? LOOPBACK : host);
  if (ip === undefined) throw new SyntaxError(`found ${quote(host)}, needs ${needs}`);
  return ip;
}

/** Reads `IP` or `IP:PORT`. */
export function parseNameServer(text: string): Address {
  const { host, port } = canonicalIp(text) ? { host: text, port: DNS_PORT } : parseHostPort(text);
  const ip = canonicalIp(host);
  if (ip === undefined) throw new SyntaxError(`found ${quote(text)}, needs IP or IP:PORT`);

  return { ip, port };
}

export function formatHostPort({ host, port }: HostAndPort): string {
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}
