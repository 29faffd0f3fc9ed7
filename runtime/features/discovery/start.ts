/** Announces this endpoint on the local network, and finds there the hashnames that it dials. */

import type { Signal } from "../../../src/base/signal.ts";
import type { CoreLink } from "../../../src/link/link.ts";
import { Discovery } from "../../../src/mesh/discovery.ts";
import { withoutInstance } from "../../../src/wire/hashname.ts";
import type { Contact } from "../../../src/wire/link_json.ts";
import { UdpTransport } from "../../../transports/udp.ts";
import type { SystemEndpoint } from "../../endpoint/open_endpoint.ts";
import { isOnLan, Lan } from "../../platform/sockets/lan.ts";

/** Returns a function that stops it. */
export async function startDiscovery(endpoint: SystemEndpoint, found: Signal<[Contact]>): Promise<() => void> {
  const { mesh, role } = endpoint;
  const meshSocket = endpoint.transport(UdpTransport).sockets.find(({ local }) => isOnLan(local.ip));
  if (meshSocket === undefined) {
    throw new RangeError("Cannot discover: nothing listens on UDP over IPv4 beyond loopback. Check --listen.");
  }

  const lan = await Lan.open(meshSocket);
  const discovery = new Discovery({
    clock: mesh.environment.clock,
    drops: mesh.drops,
    keys: mesh.keys,
    port: meshSocket.local.port,
    broadcast: (packet) => lan.broadcast(packet),
  });

  lan.onPacket = (from, packet) => {
    try {
      discovery.receive(from, packet);
    } catch (error) {
      mesh.report(error);
    }
  };

  discovery.onDiscover = (contact) => {
    const link = mesh.links.get(contact.hashname);
    if (link?.isKept && offer(link, contact)) link.dial();
    found.emit(contact);
  };

  const stopDialling = mesh.dialling.listen((link) => {
    const contact = discovery.find(link.name);
    if (contact) offer(link, contact);
    discovery.ask();
  });

  const explain = (link: CoreLink) => discovery.find(link.name) ? undefined : "It was not heard on the local network.";
  endpoint.explainers.add(explain);

  // A command that only dials has no reason to tell the network who it is.
  if (role.serves) discovery.startAnnouncing();
  discovery.ask();

  return () => {
    endpoint.explainers.delete(explain);
    stopDialling();
    discovery.stop();
    lan.close();
  };
}

/** Returns whether the link had no key until now. The keys are true, since the hashname is their digest. */
function offer(link: CoreLink, { keys, paths }: Contact): boolean {
  const hadKey = link.hasKey;

  link.addKeys(withoutInstance(keys));
  for (const path of paths) link.addPath(path);
  return !hadKey;
}
