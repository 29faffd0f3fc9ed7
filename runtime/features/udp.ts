import { UdpTransport } from "../../transports/udp.ts";
import type { SystemEndpoint } from "../open_endpoint.ts";

export function install(endpoint: SystemEndpoint): void {
  const { mesh, network } = endpoint;

  endpoint.udp = new UdpTransport(network, endpoint.listenAt("udp", (address) => network.bind(address)));
  mesh.addTransport(endpoint.udp);
}
