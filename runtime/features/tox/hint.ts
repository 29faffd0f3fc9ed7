/** For a peer that has a Tox path, when we have joined no Tox network. It must load nothing of Tox. */

import type { CoreLink } from "../../../src/link/link.ts";
import type { SystemEndpoint } from "../../endpoint/open_endpoint.ts";

const HINT = "It can also be found through Tox, with the --public or --tox-node that it uses.";

export function install({ explainers, mesh }: SystemEndpoint): void {
  // A link forgets a path that no transport takes, so this one takes none and only notes whose they were.
  const withToxPath = new WeakSet<CoreLink>();

  mesh.addTransport({
    start() {},
    paths: () => [],
    pipe: ({ type }, link) => void (type === "tox" && withToxPath.add(link)),
    close() {},
  });

  explainers.add((link) => withToxPath.has(link) ? HINT : undefined);
}
