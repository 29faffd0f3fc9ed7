/** Opens a service in whichever process of the peer's home offers it. */

import type { MeshError } from "../src/base/errors.ts";
import type { CoreLink, LocalEndpoint } from "../src/link/link.ts";
import type { ListedService } from "./home/protocol.ts";

/** With no name, it is the only one of its kind. */
export type WantedService = Pick<ListedService, "kind"> & { readonly name?: string };

export interface ProcessFinder {
  likeliest(link: CoreLink, wanted?: WantedService): CoreLink;

  /** Asks the peer, and gives the link to the process that has the service, if one has. It never rejects. */
  find(link: CoreLink, wanted: WantedService): Promise<CoreLink | undefined>;

  /** Somebody now holds the link, so it must not be closed for being unused. Returns whether nobody did before. */
  handOver(link: CoreLink): boolean;
}

/** An endpoint with no finder, such as a web page's, reaches only the process that it dialled. */
export const processFinders = new WeakMap<LocalEndpoint, ProcessFinder>();

/** The link to try first. With no service, it is the link itself, unless another stands in for it. */
export function likeliestFor(link: CoreLink, wanted?: WantedService): CoreLink {
  return processFinders.get(link.mesh)?.likeliest(link, wanted) ?? link;
}

/** `attempt` must reject before it has had any effect, if it is refused. The usual case costs no round trip. */
export async function inAnyProcess<Result>(
  link: CoreLink,
  wanted: WantedService,
  attempt: (link: CoreLink) => Promise<Result>,
): Promise<Result> {
  const first = likeliestFor(link, wanted);

  try {
    return await attempt(first);
  } catch (error) {
    const mayBeElsewhere = ["REFUSED", "PEER_RESTARTED"].includes((error as MeshError).code);
    const other = mayBeElsewhere ? await processWith(link, wanted, first) : first;

    if (other === first) throw error;
    return await attempt(other);
  }
}

/** For what cannot be tried twice: asks the peer first. */
export async function processWith(link: CoreLink, wanted: WantedService, fallback = link): Promise<CoreLink> {
  return await processFinders.get(link.mesh)?.find(link, wanted) ?? fallback;
}
