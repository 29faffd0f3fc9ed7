/** `sock` connect with a `dst` of the peer's own choosing, and the address ranges that bound the choice. */

import { canonicalIp, formatIp, isPort, parseIp, scopeOf } from "../../src/base/address.ts";
import { plainText } from "../../src/base/text.ts";
import type { ReliableChannel } from "../../src/e3x/reliable_channel.ts";
import type { CoreLink } from "../../src/link/link.ts";
import { isJson } from "../../src/wire/lob.ts";

/** Why an exit refuses. The other end maps these to SOCKS replies. */
export const ExitRefusal = {
  outside: "the address is outside the exit's ranges",
  unknownName: "the name has no address",
  refused: "nothing listens there",
  unreachable: "the address cannot be reached",
} as const;

const HOST_NAME = /^\w[\w.-]{0,253}$/;

export interface Destination {
  /** A name or an IP address. */
  readonly host: string;
  readonly port: number;
}

export function connectThrough(link: CoreLink, { host, port }: Destination): ReliableChannel {
  const dst = canonicalIp(host) === undefined ? { host, port } : { ip: host, port };
  return link.openReliable({ type: "sock", sock: "connect", dst }, { isRepeatable: true });
}

/** Reads the specification's `ip`, or a `host` for the exit to resolve. */
export function readDestination(dst: unknown): Destination | undefined {
  if (!isJson(dst) || !isPort(dst.port)) return undefined;

  const name = typeof dst.host === "string" && HOST_NAME.test(dst.host) ? dst.host : undefined;
  const host = typeof dst.ip === "string" ? canonicalIp(dst.ip) : name;
  return host === undefined ? undefined : { host, port: dst.port };
}

/** A block of IP addresses, such as 192.168.1.0/24. */
export class AddressRange {
  readonly #base: Uint8Array;
  readonly #prefixBits: number;

  /** A bare address is a range of one. Throws a SyntaxError that says what is needed. */
  constructor(text: string) {
    const [, address = "", digits] = /^([^/]*)(?:\/(\d{1,3}))?$/.exec(text.trim()) ?? [];
    const bytes = parseIp(address);
    const prefixBits = digits === undefined ? (bytes?.length ?? 0) * 8 : Number(digits);
    const found = `found "${plainText(text, 64)}"`;

    if (bytes === undefined || prefixBits > bytes.length * 8 || (bytes.length === 4 && address.includes(":"))) {
      throw new SyntaxError(`${found}, needs a range such as 192.168.1.0/24, 0.0.0.0/0 or fd00::/8`);
    }

    this.#prefixBits = prefixBits;
    this.#base = this.#masked(bytes);

    if (formatIp(this.#base) !== formatIp(bytes)) {
      throw new SyntaxError(`${found}, which could mean the range ${this} or the one address ${formatIp(bytes)}`);
    }
  }

  /**
   * This machine's own services, and a cloud's metadata service, are not what "0.0.0.0/0" is meant to give away.
   * So loopback and link-local addresses count only in a range that begins among them.
   */
  includes(ip: string): boolean {
    const bytes = parseIp(ip);
    const scope = scopeOf(ip);
    const base = formatIp(this.#base);

    if (bytes?.length !== this.#base.length || scope === "unusable") return false;
    if ((scope === "loopback" || scope === "link-local") && scopeOf(base) !== scope) return false;
    return formatIp(this.#masked(bytes)) === base;
  }

  toString(): string {
    return `${formatIp(this.#base)}/${this.#prefixBits}`;
  }

  #masked(bytes: Uint8Array): Uint8Array {
    return bytes.map((byte, index) => byte & 0xff00 >> Math.max(0, Math.min(8, this.#prefixBits - index * 8)));
  }
}
