/** `HOST:PORT:KEY`. Apart from the rest, so that checking an option loads nothing of Tox. */

import { decodeHex } from "../../src/base/bytes.ts";
import { type HostAndPort, parseHostPort } from "./host_port.ts";
import { quote } from "./quote.ts";

export const TOX_KEY_PATTERN = /^[0-9a-f]{64}$/i;

export interface NamedNode extends HostAndPort {
  readonly publicKey: Uint8Array;
}

export function parseToxNode(text: string): NamedNode {
  const [, hostAndPort, key] = /^(.+:\d+):([^:]*)$/.exec(text.trim()) ?? [];
  if (key === undefined) throw new SyntaxError(`found ${quote(text)}, needs HOST:PORT:KEY`);

  if (!TOX_KEY_PATTERN.test(key)) {
    throw new SyntaxError(`found a key of ${key.length} characters, needs 64 hexadecimal digits`);
  }

  return { ...parseHostPort(hostAndPort), publicKey: decodeHex(key) };
}
