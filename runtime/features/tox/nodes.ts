/** Tox nodes and relays as people write them, and as the Tox project lists them. */

import { formatAddress, isIpv6, isPort } from "../../../src/base/address.ts";
import { decodeHex, encodeHex } from "../../../src/base/bytes.ts";
import { messageOf } from "../../../src/base/errors.ts";
import type { NodeInfo } from "../../../src/tox/packed_node.ts";
import { isJson } from "../../../src/wire/lob.ts";
import { unlessAborted } from "../../platform/abort.ts";
import { type Log, SILENT } from "../../platform/log.ts";
import { environmentVariable } from "../../platform/process.ts";
import { resolveHost } from "../../platform/sockets/local_tcp.ts";
import { type NamedNode, parseToxNode, TOX_KEY_PATTERN } from "../../text/tox_node.ts";
import type { ToxNetworkOptions } from "./setup.ts";

const PUBLIC_LIST_URL = "https://nodes.tox.chat/json";
const MAX_LISTED_NODES = 64;
const MAX_ADDRESSES_PER_FAMILY = 4;
const MAX_PORTS_PER_RELAY = 4;

/** A slow name server must not hold up the nodes that are listed by address. */
const LISTED_NAME_PATIENCE_MS = 1000;

export interface ToxNodes {
  readonly nodes: NodeInfo[];
  readonly relays: NodeInfo[];
}

/** Writes `HOST:PORT:KEY`, with the key in upper case as Tox programs write it. */
export function formatToxNode({ address, publicKey }: NodeInfo): string {
  return `${formatAddress(address)}:${encodeHex(publicKey).toUpperCase()}`;
}

/** Turns the sources into addresses. One that fails is noted in the log; if that leaves nothing, it throws. */
export async function resolveToxNodes(
  sources: ToxNetworkOptions & { signal?: AbortSignal },
  log: Log = SILENT,
): Promise<ToxNodes> {
  const named = { nodes: (sources.nodes ?? []).map(parseToxNode), relays: (sources.relays ?? []).map(parseToxNode) };

  const results = await Promise.allSettled([
    ...named.nodes.map(async (node) => ({ nodes: await resolveNode(node), relays: [] })),
    ...named.relays.map(async (relay) => ({ nodes: [], relays: await resolveNode(relay) })),
    ...sources.public ? [readPublicList(sources.signal)] : [],
  ]);

  const found = results.filter((result) => result.status === "fulfilled").map(({ value }) => value);
  const failures = results.filter((result) => result.status === "rejected").map(({ reason }) => reason);
  if (found.length === 0 && failures.length > 0) throw failures[0];

  for (const failure of failures) log.note(messageOf(failure));
  return mergeToxNodes(found);
}

export function mergeToxNodes(lists: ToxNodes[]): ToxNodes {
  return { nodes: lists.flatMap(({ nodes }) => nodes), relays: lists.flatMap(({ relays }) => relays) };
}

/** IPv4 comes last, since of several addresses under one key the last serves as an onion hop. */
async function resolveNode({ host, port, publicKey }: NamedNode): Promise<NodeInfo[]> {
  try {
    const ips = await resolveHost(host);

    return [ips.filter(isIpv6), ips.filter((ip) => !isIpv6(ip))]
      .flatMap((family) => family.slice(0, MAX_ADDRESSES_PER_FAMILY))
      .map((ip) => ({ address: { ip, port }, publicKey }));
  } catch (error) {
    throw new Error(`Cannot find the Tox node ${host}: its name does not resolve`, { cause: error });
  }
}

/** Reads the Tox project's list, or the one at `$HASHMESH_TOX_NODE_LIST`. */
async function readPublicList(signal?: AbortSignal): Promise<ToxNodes> {
  try {
    const { fetchJson } = await import("../../platform/http/web_json.ts");
    const url = new URL(environmentVariable("HASHMESH_TOX_NODE_LIST") ?? PUBLIC_LIST_URL);
    const { nodes } = await fetchJson(url, { signal });

    const entries = await Promise.all((Array.isArray(nodes) ? nodes.slice(0, MAX_LISTED_NODES) : []).map(readEntry));
    const list = mergeToxNodes(entries);

    if (list.nodes.length + list.relays.length === 0) throw new Error("it names no node that is up");
    return list;
  } catch (error) {
    throw new Error(`Cannot read the list of public Tox nodes: ${messageOf(error)}`, { cause: error });
  }
}

/** An entry that is malformed, down or unresolvable gives nothing. */
async function readEntry(entry: unknown): Promise<ToxNodes> {
  if (!isJson(entry) || typeof entry.public_key !== "string" || !TOX_KEY_PATTERN.test(entry.public_key)) {
    return { nodes: [], relays: [] };
  }

  const publicKey = decodeHex(entry.public_key);
  const udpPorts = entry.status_udp === true ? [entry.port].filter(isPort) : [];
  const tcpPorts = entry.status_tcp === true && Array.isArray(entry.tcp_ports) ? entry.tcp_ports.filter(isPort) : [];

  // The list writes "-" or "NONE" for a family that the node does not have.
  const hosts = [entry.ipv6, entry.ipv4].filter((host): host is string =>
    typeof host === "string" && /[.:]/.test(host)
  );
  const ips = udpPorts.length + tcpPorts.length > 0 ? (await Promise.all(hosts.map(resolveQuickly))).flat() : [];
  const at = (port: number) => ips.map((ip) => ({ address: { ip, port }, publicKey }));

  // Port 443 passes the most firewalls.
  const relayPorts = [...new Set([...tcpPorts.filter((port) => port === 443), ...tcpPorts])];
  return { nodes: udpPorts.flatMap(at), relays: relayPorts.slice(0, MAX_PORTS_PER_RELAY).flatMap(at) };
}

function resolveQuickly(host: string): Promise<string[]> {
  const found = resolveNode({ host, port: 0, publicKey: new Uint8Array() });

  return unlessAborted(found, AbortSignal.timeout(LISTED_NAME_PATIENCE_MS))
    .then((nodes) => nodes.map(({ address }) => address.ip), () => []);
}
