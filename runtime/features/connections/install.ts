/** TCP, TLS and WebSocket. Every endpoint can dial them; it listens as `listen` says. */

import type { Address } from "../../../src/base/address.ts";
import type { Listener } from "../../../src/base/network.ts";
import { plainText } from "../../../src/base/text.ts";
import type { CoreLink } from "../../../src/link/link.ts";
import { describePath } from "../../../src/wire/path.ts";
import { ChunkedConnection } from "../../../transports/connections/chunked.ts";
import { reachableAddresses } from "../../../transports/listen_paths.ts";
import { TcpTransport } from "../../../transports/tcp.ts";
import { readTransportUrl, schemeOf, type UrlScheme, UrlTransport } from "../../../transports/url_transport.ts";
import { SocketWebSocket } from "../../../transports/websocket/socket_connection.ts";
import type { SystemEndpoint } from "../../endpoint/open_endpoint.ts";
import { authorityRemedy, readAuthorities } from "../../platform/authorities.ts";
import type { Certificate } from "../../platform/certificate.ts";
import { dialUrl } from "../../platform/sockets/dial_url.ts";
import { formatHostPort } from "../../text/host_port.ts";
import { parseAdvertisedUrl, parseListenUrl } from "../../text/listen_url.ts";
import { asAdvertised } from "../advertise/addresses.ts";

export async function install(endpoint: SystemEndpoint): Promise<void> {
  const { mesh, network, options, environment: { random } } = endpoint;
  const authorities = readAuthorities(options.tlsCa);
  const advertised = advertisedUrls(endpoint);
  const certificate = await loadCertificate(endpoint);

  const tcp = new TcpTransport(mesh, network);
  const urls = new UrlTransport(mesh, (url) => () => {
    const socket = dialUrl(url, authorities, network.proxy);
    return schemeOf(url) === "tls" ? new ChunkedConnection(socket) : new SocketWebSocket(socket, { url, random });
  });

  mesh.addTransport(tcp);
  mesh.addTransport(urls);
  urls.urlSources.push(() => advertised);

  endpoint.listening.open(
    "tcp",
    (address) => tcp.listen(address),
    (address) => tcp.listen(address, { isListed: false }),
  );
  for (const scheme of ["ws", "tls", "wss"] as const) {
    endpoint.listening.open(scheme, (address) => listenForUrls(endpoint, { scheme, ...address }, certificate));
  }

  if (network.proxy?.server) tcp.dialsNames = true;
  else if (network.proxy) endpoint.explainers.add(() => network.proxy!.fault);

  endpoint.explainers.add((link) => explainFailures({ tcp, urls }, link));
  endpoint.metrics.add(() => [
    {
      name: "connections",
      help: "TCP, TLS and WebSocket connections",
      value: tcp.connections.size + urls.connections.size,
    },
  ]);
}

/** Listens until the endpoint closes, and adds the URL to its paths. Only `ws` needs no certificate. */
export function listenForUrls(
  endpoint: SystemEndpoint,
  { scheme, ip, port }: Address & { scheme: UrlScheme },
  certificate?: Certificate,
): Listener {
  const { network } = endpoint;
  const urls = endpoint.transport(UrlTransport);

  const listener = network.listen({ ip, port }, (accepted) => {
    const socket = scheme === "ws" ? accepted : certificate!.secure(accepted);
    const connection = scheme === "tls" ? new ChunkedConnection(socket) : new SocketWebSocket(socket);
    urls.takeOver(connection, scheme, socket.remote);
  });

  function ownUrls(): string[] {
    const ips = asAdvertised(endpoint, scheme, reachableAddresses(network, [listener.local])).map(({ ip }) => ip);
    const hosts = scheme === "ws" ? ips : certificate!.hostsAmong(ips);
    return hosts.map((host) => `${scheme}://${formatHostPort({ host, port: listener.local.port })}`);
  }

  endpoint.defer(() => listener.close());
  if (advertisedUrls(endpoint).length > 0) return listener;

  if (ownUrls().length === 0 && scheme !== "ws") {
    throw new Error(`Cannot listen on ${scheme}: the certificate names no single host. Say which with --advertise URL`);
  }

  urls.urlSources.push(() => ownUrls().filter(readTransportUrl));
  return listener;
}

function advertisedUrls({ options }: SystemEndpoint): string[] {
  return options.advertise?.map(parseAdvertisedUrl).filter(readTransportUrl) ?? [];
}

async function loadCertificate({ options, environment, log }: SystemEndpoint): Promise<Certificate | undefined> {
  const { listen = [], tlsCert: cert, tlsKey: key = cert } = options;
  const secure = listen.map(parseListenUrl).find(({ scheme }) => scheme === "tls" || scheme === "wss");

  if (secure === undefined) return undefined;
  if (cert === undefined) {
    throw new Error(`Cannot listen on ${secure.scheme}: it needs --tls-cert FILE and --tls-key FILE`);
  }

  const { Certificate } = await import("../../platform/certificate.ts");
  return new Certificate({ cert, key: key! }, environment.clock, log);
}

/** Every URI implies TCP, so its being refused says little, unless it was by a proxy. */
function explainFailures({ tcp, urls }: { tcp: TcpTransport; urls: UrlTransport }, link: CoreLink): string | undefined {
  const sentences = link.knownRoutes.flatMap(({ pipe }) => {
    const tcpError = tcp.connections.errorOf(pipe);
    const cause = (tcpError?.name === "ProxyError" ? tcpError : urls.connections.errorOf(pipe))?.message;
    if (cause === undefined) return [];

    const remedy = authorityRemedy(cause);
    return [`Cannot connect to ${describePath(pipe.path)}: ${plainText(cause)}.${remedy && ` ${remedy}.`}`];
  });

  return sentences.join(" ") || undefined;
}
