/** Which loopback a UDP server is on. It cannot be tried as TCP is: silence says nothing, and a copy to both may act twice. */

import { BoundedMap } from "../../../src/base/bounded_map.ts";
import { LOOPBACK } from "../../text/host_port.ts";
import { readSystemTable } from "../attempt.ts";
import { isGranted } from "../back_ends.ts";

/** Every new client asks, and the kernel's table grows with each of them. */
const ANSWER_LIFE_MS = 1000;
const MAX_KNOWN_PORTS = 256;

// Linux writes the wildcard and the loopback address like this, on a little-endian host.
const IPV4_PLACES = "0{8}|0100007F";
const IPV6_PLACES = "0{32}|0{24}01000000";

const answers = new BoundedMap<number, { ip: string; foundAt: number }>(MAX_KNOWN_PORTS);

/** Gives ::1 if Linux shows a socket on this port there and none for 127.0.0.1, which is otherwise the answer. */
export function udpLoopbackFor(port: number): string {
  const known = answers.get(port);
  if (known && performance.now() - known.foundAt < ANSWER_LIFE_MS) return known.ip;

  const ip = isListed("udp6", IPV6_PLACES, port) && !isListed("udp", IPV4_PLACES, port) ? "::1" : LOOPBACK;
  answers.set(port, { ip, foundAt: performance.now() });
  return ip;
}

function isListed(table: string, places: string, port: number): boolean {
  const line = new RegExp(`^ *\\d+: (${places}):${port.toString(16).padStart(4, "0")} `, "im");
  return isGranted({ name: "read" }) && line.test(readSystemTable(`/proc/net/${table}`));
}
