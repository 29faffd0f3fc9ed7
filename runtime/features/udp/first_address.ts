/** At boot, a command may start before the host has an address to listen at, or to put in an invite. */

import { scopeOf } from "../../../src/base/address.ts";
import { isWildcard } from "../../../transports/listen_paths.ts";
import { pause } from "../../endpoint/late_network.ts";
import type { SystemEndpoint } from "../../endpoint/open_endpoint.ts";
import { hasNetworkDevice, isOuter } from "../../platform/sockets/interfaces.ts";
import { parseListenUrl } from "../../text/listen_url.ts";

const LOOK_INTERVAL_MS = 250;

/** For a host that has no address yet. When time runs out, things go on as they are. */
export async function awaitFirstAddress(endpoint: SystemEndpoint): Promise<void> {
  const { network, options, environment: { clock } } = endpoint;
  const listened = options.listen?.map((url) => parseListenUrl(url).ip) ?? ["0.0.0.0"];
  const named = listened.filter(isOuter);

  if (listened.every((ip) => scopeOf(ip) === "loopback") || !hasNetworkDevice()) return;

  const deadline = clock.now() + endpoint.timeoutMs;
  let hasTold = false;

  async function until(isReady: (ips: string[]) => boolean, signal = endpoint.signal): Promise<void> {
    while (!isReady(network.addresses()) && clock.now() < deadline) {
      if (!hasTold) endpoint.log.note("This host has no network address yet. Waiting for one.");
      hasTold = true;

      await pause(endpoint, LOOK_INTERVAL_MS, AbortSignal.any([signal, endpoint.signal]));
    }
  }

  await until((ips) => named.every((ip) => ips.includes(ip)));

  if (listened.some(isWildcard) && !options.advertise?.length) {
    endpoint.beforeInvite.add((signal) => until((ips) => ips.some(isOuter), signal));
  }
}
