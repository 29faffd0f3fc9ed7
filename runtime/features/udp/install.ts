import { placeOnMachine } from "../../../channels/listed_paths.ts";
import type { Address } from "../../../src/base/address.ts";
import type { DatagramSocket } from "../../../src/base/network.ts";
import { UdpTransport } from "../../../transports/udp.ts";
import type { SystemEndpoint } from "../../endpoint/open_endpoint.ts";
import { isOuter } from "../../platform/sockets/interfaces.ts";
import { machineSecret } from "../../platform/boot.ts";
import { followNat64 } from "./nat64.ts";

export async function install(endpoint: SystemEndpoint): Promise<void> {
  const { mesh, network, options } = endpoint;

  if (!network.addresses().some(isOuter)) await (await import("./first_address.ts")).awaitFirstAddress(endpoint);

  // Tox shares these sockets, and finds its neighbours by broadcast.
  const bindOptions = { broadcast: options.discover };

  const bind = (address: Address): DatagramSocket => network.bind(address, bindOptions);
  const sockets = endpoint.listening.open("udp", bind, (address) => udp.answerAt(bind(address)));
  const udp: UdpTransport = new UdpTransport(network, sockets);
  mesh.addTransport(udp);
  followNat64(endpoint, udp);

  const bound = udp.sockets.map(({ local }) => local);
  placeOnMachine(mesh, { addresses: () => network.addresses(), bound, secret: machineSecret() });
}
