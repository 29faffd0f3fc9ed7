/** Which proxy a connection takes: the one that was given, or else the one that the usual variables name. */

import { canonicalIp, parseIp, scopeOf } from "../../../src/base/address.ts";
import { messageOf } from "../../../src/base/errors.ts";
import type { HostAndPort } from "../../text/host_port.ts";
import { parseProxyServer, type ProxyServer } from "../../text/proxy_url.ts";
import { proxyVariable, VARIABLE_NAMES } from "./variables.ts";

export class ProxySettings {
  /** A proxy that was given is the only way out. One from a variable was set for other programs, and may not suit us. */
  readonly isRequired: boolean;

  /** This is undefined if no variable can be used, and `fault` then says why. */
  readonly server: ProxyServer | undefined;
  readonly fault: string | undefined;

  readonly #exceptions: string[];

  /** Throws a SyntaxError if the given proxy cannot be read. */
  constructor(given: string | undefined, variable: (name: string) => string | undefined = proxyVariable) {
    this.isRequired = given !== undefined;
    this.#exceptions = (variable("NO_PROXY") ?? "").toLowerCase().split(/[\s,]+/).filter(Boolean);

    for (const name of this.isRequired ? ["--proxy"] : VARIABLE_NAMES.filter(variable)) {
      try {
        this.server = parseProxyServer(given ?? variable(name)!);
        return;
      } catch (error) {
        if (this.isRequired) throw new SyntaxError(`Cannot read the proxy: ${messageOf(error)}`);
        this.fault ??= `The proxy in $${name} is not used: ${messageOf(error)}.`;
      }
    }
  }

  serverFor({ host, port }: HostAndPort): ProxyServer | undefined {
    const name = host.toLowerCase().replace(/\.$/, "");

    // To a proxy, these would mean its own machine and its own cable.
    const isNear = /(^|\.)localhost$/.test(name) || ["loopback", "link-local"].includes(scopeOf(name));
    return isNear || this.#exceptions.some((entry) => covers(entry, { host: name, port })) ? undefined : this.server;
  }
}

/** An entry of `NO_PROXY` is `*`, a range such as `10.0.0.0/8`, or an address or a domain, with or without a port. */
function covers(entry: string, { host, port }: HostAndPort): boolean {
  if (entry === "*") return true;

  const [, network, bits] = /^\[?([^\]]+)\]?\/(\d+)$/.exec(entry) ?? [];
  if (network !== undefined) return sharesPrefix(parseIp(network), parseIp(host), Number(bits));

  const [, bracketed, bare, digits] = /^(?:\[(.+)\]|([^:]+))(?::(\d+))?$/.exec(entry) ?? [];
  if (digits !== undefined && Number(digits) !== port) return false;

  const place = bracketed ?? bare ?? entry;
  if (canonicalIp(host)) return canonicalIp(place) === canonicalIp(host);
  return `.${host}`.endsWith(`.${place.replace(/^\*?\.|\.$/g, "")}`);
}

function sharesPrefix(left: Uint8Array | undefined, right: Uint8Array | undefined, bits: number): boolean {
  if (left === undefined || left.length !== right?.length || bits > left.length * 8) return false;
  return (BigInt(`0x${left.toHex()}`) ^ BigInt(`0x${right.toHex()}`)) >> BigInt(left.length * 8 - bits) === 0n;
}
