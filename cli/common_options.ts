/** The options that every command takes. Their values go to `openEndpoint` under the same keys. */

import { parseHostPort } from "../runtime/host_port.ts";
import { parseListenUrl } from "../runtime/listen_url.ts";
import { parseToxNode } from "../runtime/tox_node_text.ts";
import { parseProxy } from "../runtime/tox_proxy.ts";
import { flag, list, value, type Values } from "./options.ts";
import { parseDuration, parseText } from "./parsers.ts";

const LISTENING = { isForListening: true };

const checkToxNode = (text: string): string => parseToxNode(text) && text;

export const COMMON_OPTIONS = {
  home: value("DIR", "Where state lives (default: $HASHMESH_HOME, or the platform's state folder)", parseText),
  identity: value("FILE", "Use a telehash identity file in place of the home's own", parseText),
  listen: list("URL", "Listen only here, such as udp://0.0.0.0:42424", (url) => parseListenUrl(url) && url),
  timeoutMs: value("SECONDS", "How long to try for the first link (default: 30)", parseDuration, { name: "timeout" }),
  toxNodes: list("HOST:PORT:KEY", "Join a Tox network through this node", checkToxNode, { name: "tox-node" }),
  toxRelays: list("HOST:PORT:KEY", "Use this Tox relay where UDP fails", checkToxNode, { name: "tox-relay" }),
  toxProxy: value("URL", "Reach Tox only through a socks5:// or http:// proxy", (url) => parseProxy(url) && url),
  public: flag("Join the public Tox network, by the Tox project's list of nodes"),
  metrics: value("HOST:PORT", "Serve /metrics for Prometheus", (text) => parseHostPort(text, LISTENING) && text),
  json: flag("Print results as JSON lines"),
  verbose: flag("Say more on standard error", { short: "v" }),
};

export type CommonValues = Values<typeof COMMON_OPTIONS>;
