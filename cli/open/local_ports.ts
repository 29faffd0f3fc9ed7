/** Chooses the local port for a peer's service. The peer proposes it, so some ports are not to be had. */

import type { ListedService } from "../../channels/home/protocol.ts";

const FIRST_UNPRIVILEGED_PORT = 1024;
const NEARBY_PORTS = 10;

/**
 * Programs here send other traffic to these without being asked each time: SOCKS, web and Tor proxies, Docker, adb,
 * multicast name lookups and hashmesh itself. Whoever listened there would get that traffic.
 */
const TRUSTED_PORTS = [1080, 2375, 2376, 3128, 5037, 5353, 5355, 8118, 9050, 9051, 9150, 9151, 42424];
const X11_PORTS = { first: 6000, last: 6063 };

const PROXY_VARIABLES = ["http_proxy", "https_proxy", "all_proxy"].flatMap((name) => [name, name.toUpperCase()]);

/** The ports to try in turn. The last is 0, for any that is free. `others` are the peer's other services. */
export function portsFor(service: ListedService, others: ListedService[], avoided: number[] = []): number[] {
  const first = usualPortOf(service);
  if (first === undefined) return [0];

  // A service that has to move must not take the port of one that need not.
  const rivals = others.filter((other) => other !== service && (other.kind === "udp") === (service.kind === "udp"));
  const nearby = Array.from({ length: NEARBY_PORTS }, (_, step) => first + step)
    .filter((port) => port === service.port || !rivals.some((other) => other.port === port));

  return [...nearby.filter((port) => mayPeerChoose(port) && !avoided.includes(port)), 0];
}

/**
 * A peer on this very machine connects to our loopback. If one of its services is not running yet, a port of ours in
 * its place would lead round in a circle, and keep the service from starting.
 */
export function portsOfNeighbour(path: string, services: ListedService[], ownIps: string[]): number[] {
  const ip = URL.parse(path)?.hostname.replace(/^\[|\]$/g, "") ?? "";
  const isNeighbour = ip.startsWith("127.") || ownIps.includes(ip);

  return isNeighbour ? services.flatMap(({ port, isElsewhere }) => isElsewhere ? [] : port ?? []) : [];
}

/** The ports of the proxies that the environment names. */
export function proxyPortsIn(variable: (name: string) => string | undefined): number[] {
  return PROXY_VARIABLES.flatMap((name) => /:(\d+)\/?$/.exec(variable(name)?.trim() ?? "")?.[1] ?? []).map(Number);
}

/** A privileged port is not taken even by root, since programs believe that the system is behind it. */
function usualPortOf({ name, port = name === "ssh" ? 22 : undefined }: ListedService): number | undefined {
  if (port === undefined || port >= FIRST_UNPRIVILEGED_PORT) return port;
  return port === 22 ? 2222 : 8000 + port;
}

function mayPeerChoose(port: number): boolean {
  return port < 65536 && !TRUSTED_PORTS.includes(port) && (port < X11_PORTS.first || port > X11_PORTS.last);
}
