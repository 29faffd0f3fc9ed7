/** `router --tox`: a TCP relay beside the endpoint's Tox node, at the same address and under the same lasting key. */

import { isIpv6 } from "../../../src/base/address.ts";
import { RelayServer } from "../../../src/tox/relay/server.ts";
import { reachableAddresses } from "../../../transports/listen_paths.ts";
import { TcpTransport } from "../../../transports/tcp.ts";
import { identityKeys } from "../../../transports/tox/path.ts";
import { shareTcpPort } from "../../../transports/tox/shared_tcp_port.ts";
import { ToxTransport } from "../../../transports/tox/transport.ts";
import { UdpTransport } from "../../../transports/udp.ts";
import type { SystemEndpoint } from "../../endpoint/open_endpoint.ts";
import { asAdvertised } from "../advertise/addresses.ts";
import { formatToxNode } from "./nodes.ts";
import { nodeSettings, toxOptionsOf } from "./setup.ts";

/** `line` is `HOST:PORT:KEY`. The endpoint's role must have `servesTox`, which gives its node that lasting key. */
export function serveTox(endpoint: SystemEndpoint): Disposable & { line: string } {
  const { environment, mesh, network } = endpoint;
  const tcp = endpoint.transport(TcpTransport);
  const locals = endpoint.transport(UdpTransport).sockets.map(({ local }) => local);
  const addresses = reachableAddresses(network, locals);

  if (addresses.length === 0 || !nodeSettings(toxOptionsOf(endpoint.options)).usesUdp) {
    throw new Error("Cannot run a Tox node: it needs a UDP port in --listen, and no --tox-proxy");
  }

  const keys = identityKeys(mesh, "dht");

  using undo = new DisposableStack();
  const server = undo.adopt(new RelayServer({ environment, keys, drops: mesh.drops }), (it) => it.close());
  undo.defer(shareTcpPort(environment, tcp, server, keys));
  endpoint.transport(ToxTransport).node.serveRelay(server);

  for (const local of locals) {
    const isTaken = tcp.listeners.some(({ local: { ip, port } }) =>
      port === local.port && isIpv6(ip) === isIpv6(local.ip)
    );
    if (!isTaken) undo.adopt(network.listen(local, (socket) => server.accept(socket)), (it) => it.close());
  }

  const sample = () => [{ name: "tox_relay_clients", help: "Clients of the Tox relay", value: server.clientCount }];
  endpoint.metrics.add(sample);
  undo.defer(() => endpoint.metrics.delete(sample));

  const held = undo.move();
  return {
    get line(): string {
      const [address = addresses[0]] = asAdvertised(endpoint, "udp", reachableAddresses(network, locals));
      return formatToxNode({ address, publicKey: keys.publicKey });
    },
    [Symbol.dispose]: () => held.dispose(),
  };
}
