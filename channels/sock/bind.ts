/** `sock` bind: which port a peer asks us to listen on, and which it may have. */

import { type Address, canonicalIp, isPort } from "../../src/base/address.ts";
import type { CoreLink } from "../../src/link/link.ts";
import { isJson, type Json } from "../../src/wire/lob.ts";

/** For a peer that leaves the port to us, this many of a range are tried. */
const MAX_TRIED_PORTS = 64;

/** The reason with which a peer gives its port up for good. */
export const BIND_STOPPED = "the forward was stopped";

/** Ports of one address on which peers may listen. From 0 to 0 stands for whichever the system picks. */
export interface PortRange {
  readonly ip: string;
  readonly first: number;
  readonly last: number;
}

/** Port 0 leaves the choice to the peer, and so does a missing address. */
export interface BindRequest {
  readonly ip?: string;
  readonly port: number;
}

/** The specification has the port in `src`, and telehash-js in `dst`. */
export function bindHead({ profile }: CoreLink, { ip, port }: BindRequest): Json {
  return { type: "sock", sock: "bind", src: { ip, port }, dst: profile?.hasStockChannels ? { port } : undefined };
}

/** The addresses that the ranges allow for an open, in the order to try them. */
export function allowedAddresses({ dst = {}, src = dst }: Json, ranges: PortRange[]): Address[] {
  if (!isJson(src)) return [];

  const { ip: wanted, port = 0 } = src;
  const matching = ranges.filter(({ ip }) =>
    wanted === undefined || (typeof wanted === "string" && canonicalIp(wanted) === ip)
  );

  return matching.flatMap(({ ip, first, last }) => {
    if (port !== 0) return isPort(port) && port >= first && port <= last ? [{ ip, port }] : [];
    return Array.from(
      { length: Math.min(MAX_TRIED_PORTS, last - first + 1) },
      (_, index) => ({ ip, port: first + index }),
    );
  });
}
