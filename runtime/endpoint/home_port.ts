/**
 * The invite of a home's further process names that process's own port, which is all that version 0.1 can use. It also
 * names the home's, which is the one that a firewall has open, and which stays when the process does not.
 */

import { addressOf } from "../../src/wire/path.ts";
import type { PeerTarget } from "./peer.ts";

export const HOME_PORT_PARAMETER = "port";

/** Adds the home's port at each address of the target. */
export function withHomePort(target: PeerTarget): PeerTarget {
  const port = Number(target.uri?.url.searchParams.get(HOME_PORT_PARAMETER));
  if (!Number.isInteger(port) || port < 1 || port > 65535) return target;

  const atHome = target.paths.filter((path) => addressOf(path)).map((path) => ({ ...path, port }));
  return { ...target, paths: [...atHome, ...target.paths] };
}
