import { placeOnMachine } from "../../../channels/listed_paths.ts";
import { UdpTransport } from "../../../transports/udp.ts";
import type { SystemEndpoint } from "../../endpoint/open_endpoint.ts";
import { machineSecret } from "../../platform/sockets/machine_secret.ts";

export function install(endpoint: SystemEndpoint): void {
  const { mesh, network, options } = endpoint;

  // Tox shares these sockets, and finds its neighbours by broadcast.
  const bindOptions = { broadcast: options.discover };

  const udp = new UdpTransport(network, endpoint.listenAt("udp", (address) => network.bind(address, bindOptions)));
  mesh.addTransport(udp);

  const bound = udp.sockets.map(({ local }) => local);
  placeOnMachine(mesh, { addresses: () => network.addresses(), bound, secret: machineSecret() });
}
