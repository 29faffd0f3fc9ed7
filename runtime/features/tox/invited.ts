/** To use an invite that was made with `--public` is to ask for the public Tox network. */

import type { SystemEndpoint } from "../../endpoint/open_endpoint.ts";
import { install as installTox } from "./install.ts";
import { toxOptionsOf } from "./setup.ts";

export function install(endpoint: SystemEndpoint): void {
  endpoint.log.note("Joining the public Tox network, which this peer's invite names.");
  installTox(endpoint, { ...toxOptionsOf(endpoint.options), public: true });
}
