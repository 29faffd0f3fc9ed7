/** A router URI as PEER: it names only a router, which has to introduce us before the peer's key is known. */

import { followRouterUri } from "../../../channels/connect/router_uri.ts";
import { MeshError } from "../../../src/base/errors.ts";
import type { Endpoint } from "../../endpoint/endpoint.ts";
import type { PeerTarget } from "../../endpoint/peer.ts";
import { unlessAborted } from "../../platform/abort.ts";
import { routersOf, silenceOf } from "./install.ts";

export async function resolve(text: string, endpoint: Endpoint, signal: AbortSignal): Promise<PeerTarget> {
  signal.throwIfAborted();

  const outcome = Promise.withResolvers<PeerTarget>();
  const search = followRouterUri(routersOf(endpoint), text, outcome.resolve);

  try {
    return await unlessAborted(outcome.promise, signal);
  } catch (error) {
    if (!(error instanceof MeshError && error.code === "TIMED_OUT")) throw error;

    const { router } = search;
    const cause = router.link.isReady
      ? `The router at ${router.place} answers, but the peer does not. It may not be running, or the invite may be ` +
        "mistyped, used, expired or revoked."
      : silenceOf(router);

    throw new MeshError("TIMED_OUT", `${error.message} ${cause}`);
  } finally {
    search.close();
  }
}
