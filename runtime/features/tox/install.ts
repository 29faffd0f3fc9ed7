/** The Tox transport, on the endpoint's UDP port. Loaded only when an option or an invite names a Tox network. */

import { identityKeys } from "../../../transports/tox/path.ts";
import { ToxTransport } from "../../../transports/tox/transport.ts";
import { UdpTransport } from "../../../transports/udp.ts";
import type { SystemEndpoint } from "../../endpoint/open_endpoint.ts";
import { unlessAborted } from "../../platform/abort.ts";
import { joinToxNetwork } from "./joining.ts";
import { nodeSettings, toxOptionsOf } from "./setup.ts";

/** An invite has other paths too, so a Tox network that is down does not hold it back for long. */
const ANNOUNCE_PATIENCE_MS = 10_000;

/** The version is a date and a serial number, as bootstrap nodes have it. */
const BOOTSTRAP_INFO = { version: 2026122000, greeting: "hashmesh router" };

export function install(endpoint: SystemEndpoint, given = toxOptionsOf(endpoint.options)): void {
  const { mesh, network, role } = endpoint;
  const { proxy, usesUdp, lanDiscovery } = nodeSettings(given);

  const tox = new ToxTransport(mesh, {
    network,
    proxy,
    udp: usesUdp ? endpoint.transport(UdpTransport) : undefined,
    lanDiscovery,
    isPublic: given.public,
    ...role.servesTox && { dhtKeys: identityKeys(mesh, "dht"), info: BOOTSTRAP_INFO },
  });

  mesh.addTransport(tox);
  if (role.serves) tox.answerLookups();
  endpoint.listening.shareToxKeys((instances) => tox.standInFor(instances));
  endpoint.meetingPlaces.add(tox.meetingPlace);

  const joining = joinToxNetwork(endpoint, tox.node, given);
  if (joining.hasSources) endpoint.beforeInvite.add(announcementWaiter(endpoint, tox, joining.explain));

  endpoint.explainers.add(({ state }) => {
    if (!tox.node.isConnected) return joining.explain();
    if (state === "unresolved") {
      return "It did not answer through Tox: it must run with Tox, and --allow this hashname.";
    }
  });

  endpoint.metrics.add(() => [
    { name: "tox_nodes", help: "Nodes in the Tox routing table", value: tox.node.dht.table.contacts.length },
    { name: "tox_announced", help: "1 if the Tox onion can reach this endpoint", value: Number(tox.isAnnounced) },
  ]);
}

/** Only the first invite waits for a network that is down. */
function announcementWaiter(
  { environment, log, signal, timeoutMs }: SystemEndpoint,
  tox: ToxTransport,
  explain: () => string,
) {
  let waited: Promise<void> | undefined;

  function wait(): Promise<void> {
    const { promise, resolve } = Promise.withResolvers<void>();
    const stopListening = tox.node.self!.announcement.stored.listen(resolve);

    const timer = environment.clock.after(Math.min(timeoutMs, ANNOUNCE_PATIENCE_MS), () => {
      log.note(`${explain()} The invite will work through Tox once that is mended.`);
      resolve();
    });

    return unlessAborted(promise, signal).finally(() => {
      stopListening();
      timer.cancel();
    });
  }

  return (callerSignal?: AbortSignal) => tox.isAnnounced ? undefined : unlessAborted(waited ??= wait(), callerSignal);
}
