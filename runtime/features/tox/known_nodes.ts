/**
 * The Tox nodes and relays that answered last time, kept in the home so that a start does not depend on the same few.
 * They are filed under the options that led to them: a later run never contacts a network that it was not told of.
 */

import { canonicalIp } from "../../../src/base/address.ts";
import type { NodeInfo } from "../../../src/tox/packed_node.ts";
import { isJson } from "../../../src/wire/lob.ts";
import type { Home } from "../../home/home.ts";
import { loggedAttempt } from "../../platform/logged_attempt.ts";
import { parseToxNode } from "../../text/tox_node.ts";
import { formatToxNode, mergeToxNodes, type ToxNodes } from "./nodes.ts";

const FILE = "tox-nodes.json";
const MAX_NETWORKS = 4;

interface KnownNetwork extends ToxNodes {
  /** Each is "public", or the key of a node or relay that the user gave. */
  readonly sources: string[];
}

export function loadKnownNodes(home: Home, sources: string[]): ToxNodes {
  return mergeToxNodes(read(home).filter((network) => network.sources.every((source) => sources.includes(source))));
}

/** Throws if the file cannot be written. */
export function saveKnownNodes(home: Home, latest: KnownNetwork): void {
  const nameOf = ({ sources }: KnownNetwork) => sources.toSorted().join();

  home.locked(() => {
    const others = read(home).filter((network) => nameOf(network) !== nameOf(latest));

    const networks = [latest, ...others].slice(0, MAX_NETWORKS).map(({ sources, nodes, relays }) => ({
      sources,
      nodes: nodes.map(formatToxNode),
      relays: relays.map(formatToxNode),
    }));

    home.write(FILE, { networks });
  });
}

/** The file is only a cache, so a damaged one is passed over and later replaced. */
function read(home: Home): KnownNetwork[] {
  return loggedAttempt(home.log, () => home.read(FILE, decode)) ?? [];
}

function decode(value: unknown): KnownNetwork[] {
  if (!isJson(value) || !Array.isArray(value.networks)) throw new SyntaxError('it has no "networks"');

  return value.networks.filter(isJson).map(({ sources, nodes, relays }) => ({
    sources: decodeTexts(sources),
    nodes: decodeTexts(nodes).map(decodeNode),
    relays: decodeTexts(relays).map(decodeNode),
  })).filter(({ sources }) => sources.length > 0);
}

function decodeTexts(value: unknown): string[] {
  if (Array.isArray(value) && value.every((item) => typeof item === "string")) return value;
  throw new SyntaxError("a network lacks its sources, nodes or relays");
}

function decodeNode(text: string): NodeInfo {
  const { host, port, publicKey } = parseToxNode(text);
  if (canonicalIp(host) === undefined) throw new SyntaxError("a node has no IP address");

  return { address: { ip: host, port }, publicKey };
}
