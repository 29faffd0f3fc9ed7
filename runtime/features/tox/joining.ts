/** Gets an endpoint's Tox node into the network that its options name, and keeps trying while that is out of reach. */

import { encodeHex } from "../../../src/base/bytes.ts";
import { Alarm } from "../../../src/base/clock.ts";
import { messageOf } from "../../../src/base/errors.ts";
import type { ToxNode } from "../../../src/tox/node.ts";
import type { SystemEndpoint } from "../../endpoint/open_endpoint.ts";
import { loggedAttempt } from "../../platform/logged_attempt.ts";
import { parseToxNode } from "../../text/tox_node.ts";
import { loadKnownNodes, saveKnownNodes } from "./known_nodes.ts";
import { resolveToxNodes, type ToxNodes } from "./nodes.ts";
import { addSeeds, type ToxNetworkOptions } from "./setup.ts";

const FIRST_RETRY_MS = 2000;
const LAST_RETRY_MS = 300_000;
const FIRST_SAVE_MS = 10_000;
const SAVE_INTERVAL_MS = 3600_000;

export interface Joining {
  /** A router that is the first node of its network has nobody to join through. */
  readonly hasSources: boolean;

  /** Says in whole sentences why the network may not be working. */
  explain(): string;
}

/** Returns at once, since a name server or the public list may be slow, or down while the machine starts. */
export function joinToxNetwork(endpoint: SystemEndpoint, node: ToxNode, given: ToxNetworkOptions): Joining {
  const { environment: { clock }, home, log, signal } = endpoint;
  const keys = [...given.nodes ?? [], ...given.relays ?? []].map((text) => encodeHex(parseToxNode(text).publicKey));
  const sources = [...new Set(keys), ...given.public ? ["public"] : []];

  let lastFault: string | undefined;
  let retryMs = FIRST_RETRY_MS;
  let resolved: ToxNodes = { nodes: [], relays: [] };

  function noteFault(message: string): void {
    if (message !== lastFault) log.note(`${message}.`);
    lastFault = message;
  }

  async function resolve(): Promise<void> {
    try {
      resolved = await resolveToxNodes({ ...given, signal }, { note: noteFault, debug: noteFault });
      addSeeds(node, resolved);
    } catch (error) {
      if (!signal.aborted) noteFault(messageOf(error));
    }

    if (!signal.aborted) retryAlarm.setAfter(retryMs);
  }

  function retry(): void {
    if (node.isConnected) return retryAlarm.setAfter(LAST_RETRY_MS);

    // UDP may be blocked, and many nodes have a relay on the same port.
    if (resolved.relays.length === 0) {
      for (const relay of resolved.nodes) node.addRelay(relay);
    }

    retryMs = Math.min(LAST_RETRY_MS, 2 * retryMs);
    resolve();
  }

  function save(): void {
    const nodes = node.knownNodes();
    saveAlarm.setAfter(nodes.length > 0 ? SAVE_INTERVAL_MS : FIRST_SAVE_MS);

    if (nodes.length > 0) {
      loggedAttempt(log, () => saveKnownNodes(home, { sources, nodes, relays: node.knownRelays() }));
    }
  }

  const retryAlarm = new Alarm(clock, retry);
  const saveAlarm = new Alarm(clock, save);

  node.onConnectionChange = (isUp) => log.debug(isUp ? "The Tox network answers." : "The Tox network is silent.");
  node.onRelayError = ({ message }) => log.debug(`${lastFault = message}.`);

  if (sources.length > 0) {
    addSeeds(node, loadKnownNodes(home, sources), { isSaved: true });
    resolve();
    saveAlarm.setAfter(FIRST_SAVE_MS);

    endpoint.defer(() => {
      save();
      saveAlarm.stop();
      retryAlarm.stop();
    });
  }

  return {
    hasSources: sources.length > 0,

    explain() {
      const summary = node.isConnected
        ? "No way through the Tox onion has worked yet."
        : "No Tox node or relay answers: check the address and key, and that --listen can reach them.";

      return lastFault === undefined ? summary : `${summary} ${lastFault}.`;
    },
  };
}
