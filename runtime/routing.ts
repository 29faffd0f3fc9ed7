/** Makes an endpoint on this machine a router. */

import { decodeMembers, type Member } from "../channels/peer/members.ts";
import { Router, type RouterOptions } from "../channels/peer/router.ts";
import type { SystemEndpoint } from "./open_endpoint.ts";
import type { Sample } from "./report.ts";

/** Returns a function that stops it. */
export function startRouting(endpoint: SystemEndpoint, options: Omit<RouterOptions, "store">): () => void {
  const { home, slot, mesh, metrics } = endpoint;
  const file = `${slot.name}.members`;

  const store = { members: home.read(file, decodeMembers) ?? [], save: (all: Member[]) => home.write(file, all) };
  const router = new Router(mesh, { ...options, store });

  const figures = (): Sample[] => samplesOf(router);
  metrics.add(figures);

  return () => {
    metrics.delete(figures);
    router.close();
  };
}

function samplesOf({ bridges, forwarder, guestCount, introductions }: Router): Sample[] {
  return [
    { name: "router_bridges", help: "Routing tokens that are being bridged", value: bridges.size },
    { name: "router_guests", help: "Links that came in by a member's ticket", value: guestCount },
    { name: "router_introductions_total", help: "Handshake messages passed on", value: introductions },
    { name: "router_relayed_bytes_total", help: "Bytes of channel packets passed on", value: forwarder.relayedBytes },
    { name: "router_relayed_packets_total", help: "Channel packets passed on", value: forwarder.relayedPackets },
  ];
}
