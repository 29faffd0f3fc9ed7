/** For a peer that has a Tox path, when we have joined no Tox network. It must load nothing of Tox. */

import type { SystemEndpoint } from "../open_endpoint.ts";

export function install(endpoint: SystemEndpoint): void {
  if (endpoint.tox !== undefined) return;

  endpoint.explainers.add(() => "It can also be found through Tox, with the --public or --tox-node that it uses.");
}
