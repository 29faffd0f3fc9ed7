/** A URI whose host is a name. The name is looked up again whenever the link is lost, since its address may change. */

import { MeshError } from "../../src/base/errors.ts";
import { TokenBucket } from "../../src/base/rate_limit.ts";
import { MAX_LISTED_PATHS, type Path } from "../../src/wire/path.ts";
import { type LinkUri, pathsAt } from "../../src/wire/uri.ts";
import { unlessAborted } from "../platform/abort.ts";
import { resolveHost } from "../platform/sockets/local_tcp.ts";
import { quote } from "../text/quote.ts";
import type { Endpoint } from "./endpoint.ts";
import { homeHashnameOf, type PeerTarget } from "./peer.ts";

const LOOKUPS_PER_SECOND = 0.1;

/** Each endpoint keeps, by peer, the latest URI that it dialled whose host was a name. */
const followed = new WeakMap<Endpoint, Map<string, { uri: LinkUri; lookups: TokenBucket }>>();

export async function withHostPaths(target: PeerTarget, endpoint: Endpoint, signal: AbortSignal): Promise<PeerTarget> {
  const uri = target.uri!;
  const paths = [...await unlessAborted(pathsOfHost(uri), signal), ...target.paths];

  if (paths.length === 0) {
    throw new MeshError("PEER_NOT_FOUND", `Cannot find the host ${quote(uri.host)}. Check its spelling, and your DNS.`);
  }

  follow(endpoint, homeHashnameOf(target), uri);
  return { ...target, paths };
}

function follow(endpoint: Endpoint, hashname: string, uri: LinkUri): void {
  const { mesh, environment: { clock } } = endpoint;

  if (!followed.has(endpoint)) {
    followed.set(endpoint, new Map());

    mesh.dialling.listen(async (link) => {
      const peer = followed.get(endpoint)!.get(link.hashname);
      if (!peer?.lookups.take(clock.now())) return;

      for (const path of await pathsOfHost(peer.uri)) if (!link.isClosed) link.addPath(path);
    });
  }

  const lookups = new TokenBucket(LOOKUPS_PER_SECOND, 1);
  lookups.take(clock.now());
  followed.get(endpoint)!.set(hashname, { uri, lookups });
}

/** Asks the system, which honours the hosts file. Gives none if it has no answer. */
async function pathsOfHost({ host, port }: LinkUri): Promise<Path[]> {
  const ips = await resolveHost(host).catch(() => []);
  return ips.flatMap((ip) => pathsAt(ip, port)).slice(0, MAX_LISTED_PATHS);
}
