/** Whom a packet is charged to. */

import { addressGroupOf } from "../address.ts";
import type { Pipe } from "./transport.ts";

/**
 * Names what a sender cannot cheaply change: its IP address or IPv6 /64, the router that it comes through, or else its
 * transport. Ports, hashnames and Tox keys cost nothing, so `pipe.key` only tells apart the senders within one source.
 */
export function sourceOf({ path }: Pick<Pipe, "path">): string {
  if (typeof path.ip === "string") return addressGroupOf(path.ip);

  const place = path.hn ?? path.url;
  return typeof place === "string" ? `${path.type} ${place}` : path.type;
}
