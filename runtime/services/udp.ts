/** A UDP port as a service, and a local UDP port whose datagrams go to a peer's. */

import { forwardDatagrams, serveDatagrams } from "../../channels/sock/udp_connect.ts";
import type { UdpTarget } from "../../channels/sock/udp_target.ts";
import type { Network } from "../../src/base/network.ts";
import type { CoreLink } from "../../src/link/link.ts";
import type { SystemEndpoint } from "../endpoint/open_endpoint.ts";
import { listenError } from "../platform/sockets/listen_error.ts";
import { resolveHost } from "../platform/sockets/local_tcp.ts";
import { udpLoopbackFor } from "../platform/sockets/udp_loopback.ts";
import { formatHostPort, type HostAndPort, parseServicePlace } from "../text/host_port.ts";
import { failureNotes, sparingNotes } from "./failures.ts";
import type { Forwarder, Mapping } from "./forward_tcp.ts";
import type { Service } from "./kinds.ts";

export function parseService(text: string, givenName: string | undefined): Service {
  const address = parseServicePlace(text.replace(/\/udp$/i, ""));
  const name = givenName ?? String(address.port);
  const target = `${formatHostPort(address)}/udp`;

  return {
    name,
    target,
    protocol: "udp",

    offer(endpoint) {
      const { network, environment: { clock } } = endpoint;
      const served = serveDatagrams(udpTarget(network, address), {
        clock,
        explain: failureNotes(endpoint, name, target),
      });
      const withdraw = endpoint.services.datagrams.offer(name, served.handler);

      return () => {
        withdraw();
        served.close();
      };
    },
  };
}

export function udpTarget(network: Network, { host, port, isEitherLoopback }: HostAndPort): UdpTarget {
  const findIp = async (): Promise<string> => isEitherLoopback ? udpLoopbackFor(port) : (await resolveHost(host))[0];
  return { network, resolve: async () => ({ ip: await findIp(), port }) };
}

/** The port opens before the link is up, as in `forwardTcp`. What arrives until then is dropped. */
export async function forwardUdp(
  endpoint: SystemEndpoint,
  { local, service }: Mapping,
  linked: Promise<CoreLink>,
): Promise<Forwarder> {
  const [ip] = await resolveHost(local.host).catch((error) => {
    throw listenError("UDP", { ip: local.host, port: local.port }, error);
  });

  const socket = endpoint.network.bind({ ip, port: local.port }, { mayFragment: true });
  const note = sparingNotes(endpoint);
  const undo = new DisposableStack();

  undo.defer(() => socket.close());

  // Whoever waits for the link reports its failure.
  linked.then((link) => {
    const onRefusal = (error: Error): void => note(`Cannot send to "${service}": ${error.message}`);
    if (!undo.disposed) undo.defer(forwardDatagrams(socket, { link, service, onRefusal }));
  }, () => {});

  return { local: socket.local, close: () => undo.dispose() };
}
