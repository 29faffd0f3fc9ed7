/** How a Tox node is set up from options. The transport, `router --tox` and the messenger all start here. */

import type { Address } from "../../../src/base/address.ts";
import type { Network } from "../../../src/base/network.ts";
import type { ToxNode } from "../../../src/tox/node.ts";
import type { MeshOptions } from "../../endpoint/mesh_options.ts";
import { attempt } from "../../platform/attempt.ts";
import { parseListenUrl } from "../../text/listen_url.ts";
import { parseProxy } from "../../text/proxy_url.ts";
import type { ToxNodes } from "./nodes.ts";

/** Other nodes look for neighbours at this port first. */
const DISCOVERY_PORT = 33445;

/** Which Tox network to join, and how to reach it. */
export type ToxNetworkOptions = Omit<ToxOptions, "profile" | "password">;

/** How to open a Tox messenger. It contacts only the nodes given here and those saved in the profile. */
export interface ToxOptions {
  /** The profile's path. It is made if it is missing. Without one, the identity is new and is not kept. */
  profile?: string;

  /** Opens a protected profile, and protects any other from its next save on. */
  password?: string;

  /** DHT nodes to join through, each as `HOST:PORT:KEY`. */
  nodes?: string[];

  /** TCP relays, each as `HOST:PORT:KEY`. */
  relays?: string[];

  /** Joins the public Tox network, through the Tox project's published node list. */
  public?: boolean;

  /** Looks for Tox nodes on the local network, by broadcast. */
  discover?: boolean;

  /** Where to listen, such as `udp://0.0.0.0:33445`. Default: every address, on any free port. Empty: relays only. */
  listen?: string[];

  /** Reaches relays through `socks5://IP:PORT` or `http://IP:PORT`, and sends no UDP, which would go round it. */
  proxy?: string;
}

/** Picks the options that concern Tox from those of an endpoint or a command. */
export function toxOptionsOf(options: MeshOptions): ToxNetworkOptions {
  const { toxNodes: nodes, toxRelays: relays, toxProxy: proxy, public: isPublic, discover, listen } = options;
  return { nodes, relays, proxy, public: isPublic, discover, listen };
}

/** A node that has a proxy sends no UDP, not even on the local network, since that would go round the proxy. */
export function nodeSettings({ proxy, discover = false }: ToxNetworkOptions) {
  const usesUdp = proxy === undefined;
  return { proxy: usesUdp ? undefined : parseProxy(proxy), usesUdp, lanDiscovery: discover && usesUdp };
}

/**
 * A node and a relay often share an address, so each stands in where the other is needed and missing.
 * Add the saved seeds first, so that the given ones take their places.
 */
export function addSeeds(
  node: ToxNode,
  { nodes, relays }: ToxNodes,
  { needsRelay = false, isSaved = false } = {},
): void {
  for (const seed of nodes.length > 0 ? nodes : relays) node.addNode(seed);
  for (const relay of needsRelay && relays.length === 0 ? nodes : relays) node.addRelay(relay, { isSaved });
}

export function parseUdpUrl(url: string): Address {
  const { scheme, ip, port } = parseListenUrl(url);
  if (scheme !== "udp") throw new TypeError(`Cannot listen on ${scheme}://: a Tox messenger listens on udp:// only`);

  return { ip, port };
}

/** Gives a node sockets of its own, where it shares none with an endpoint. */
export function bindSockets(
  node: ToxNode,
  network: Network,
  addresses: Address[] | undefined,
  broadcast = false,
): void {
  const bind = (address: Address) => node.attach(network.bind(address, { broadcast }));
  if (addresses) return addresses.forEach(bind);

  try {
    bind({ ip: "0.0.0.0", port: broadcast ? DISCOVERY_PORT : 0 });
  } catch {
    bind({ ip: "0.0.0.0", port: 0 });
  }

  // This host may have no IPv6.
  attempt(() => bind({ ip: "::", port: 0 }));
}
