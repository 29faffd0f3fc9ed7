/** From how far away a list of paths can be used. */

import { canonicalIp, hostOf, scopeOf } from "../../src/base/address.ts";
import { addressOf, type Path } from "../../src/wire/path.ts";
import { parseLinkUri } from "../../src/wire/uri.ts";

/** These are in order, from the narrowest. */
export const REACHES = ["machine", "network", "anywhere"] as const;
export type Reach = typeof REACHES[number];

export function reachOf(paths: Path[]): Reach {
  return widest(paths.map(reachOfPath));
}

/** Says whether some path leads through a router or Tox, and so does not depend on the machine's own address. */
export function hasIntermediary(paths: Path[]): boolean {
  return paths.some(({ type }) => type === "peer" || type === "tox");
}

/** A router that is itself the Tox node has a Tox path, which leads no farther than its addresses do. */
export function withoutTox(paths: Path[]): Path[] {
  return paths.filter(({ type }) => type !== "tox");
}

function reachOfPath(path: Path): Reach {
  const url = typeof path.url === "string" ? URL.parse(path.url) : null;
  const host = addressOf(path)?.ip ?? (url ? hostOf(url) : undefined);
  if (host !== undefined) return reachOfHost(host);

  // A router reaches only as far as its own addresses do.
  if (path.type !== "peer" || typeof path.uri !== "string") return "anywhere";

  const router = parseLinkUri(path.uri);
  return widest([reachOf(withoutTox(router.paths)), ...router.host ? [reachOfHost(router.host)] : []]);
}

function reachOfHost(host: string): Reach {
  if (canonicalIp(host) === undefined) {
    return host === "localhost" ? "machine" : /\.(local|lan|internal|home\.arpa)$/.test(host) ? "network" : "anywhere";
  }

  const scope = scopeOf(host);
  return scope === "public" ? "anywhere" : scope === "private" || scope === "link-local" ? "network" : "machine";
}

function widest(reaches: Reach[]): Reach {
  return REACHES.findLast((reach) => reaches.includes(reach)) ?? "machine";
}
