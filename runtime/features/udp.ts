import { UdpTransport } from "../../transports/udp.ts";
import type { SystemEndpoint } from "../open_endpoint.ts";

export function install(endpoint: SystemEndpoint): void {
  const { mesh, network, options } = endpoint;

  // Tox shares these sockets, and finds its neighbours by broadcast.
  const bindOptions = { broadcast: options.discover };

  endpoint.udp = new UdpTransport(network, endpoint.listenAt("udp", (address) => network.bind(address, bindOptions)));
  mesh.addTransport(endpoint.udp);
}
