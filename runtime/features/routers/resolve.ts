/** A router URI as PEER: it names only a router, which has to introduce us before the peer's key is known. */

import { followRouterUri } from "../../../channels/connect/router_uri.ts";
import { MeshError } from "../../../src/base/errors.ts";
import type { Endpoint } from "../../endpoint/endpoint.ts";
import type { PeerTarget } from "../../endpoint/peer.ts";
import { routersOf, silenceOf } from "./install.ts";

export async function resolve(text: string, endpoint: Endpoint, signal: AbortSignal): Promise<PeerTarget> {
  signal.throwIfAborted();

  const outcome = Promise.withResolvers<PeerTarget>();
  const search = followRouterUri(routersOf(endpoint), text, outcome.resolve);

  function giveUp(): void {
    const { router } = search;
    const cause = router.link.isReady
      ? `The router at ${router.place} answers, but the peer does not. It may not be running, or the invite may be ` +
        "mistyped, used, expired or revoked."
      : silenceOf(router);

    const isLate = signal.reason instanceof MeshError && signal.reason.code === "TIMED_OUT";
    outcome.reject(isLate ? new MeshError("TIMED_OUT", `${signal.reason.message} ${cause}`) : signal.reason);
  }

  signal.addEventListener("abort", giveUp);

  try {
    return await outcome.promise;
  } finally {
    signal.removeEventListener("abort", giveUp);
    search.close();
  }
}
