/**
 * What hashmesh sends through the onion. The onion has no replies, so each message says where its sender is announced,
 * which spares the recipient a search. Those nodes are chosen by key, and say nothing about the sender's address.
 */

import { concatBytes, NO_BYTES } from "../../src/base/bytes.ts";
import { KEY_BYTES } from "../../src/crypto/nacl.ts";
import { split } from "../../src/tox/fields.ts";
import type { AnnounceNode } from "../../src/tox/onion/data_packet.ts";
import { MAX_ONION_MESSAGE_BYTES } from "../../src/tox/onion/packets.ts";
import { MAX_PACKED_NODE_BYTES, packNodes, unpackNodes } from "../../src/tox/packed_node.ts";

/** libtoxcore gives this id no meaning, and nodes never see it. */
const MESSAGE_ID = 0xb0;

export const MAX_RETURN_NODES = 3;

export const MAX_ONION_BODY_BYTES = MAX_ONION_MESSAGE_BYTES - 2 - KEY_BYTES - MAX_RETURN_NODES * MAX_PACKED_NODE_BYTES;

export interface OnionMessage {
  /** Where the sender is announced. All have the same data key. */
  readonly announceNodes: readonly AnnounceNode[];
  readonly body: Uint8Array;
}

/** Writes the id, the length of the return address, that address (a data key and packed nodes), and the body. */
export function encodeOnionMessage({ announceNodes, body }: OnionMessage): Uint8Array {
  const nodes = announceNodes.slice(0, MAX_RETURN_NODES).map(({ node }) => node);
  const returnAddress = announceNodes.length > 0 ? concatBytes(announceNodes[0].dataKey, packNodes(nodes)) : NO_BYTES;

  return concatBytes(Uint8Array.of(MESSAGE_ID, returnAddress.length), returnAddress, body);
}

export function decodeOnionMessage(message: Uint8Array): OnionMessage | undefined {
  if (message[0] !== MESSAGE_ID || message.length < 2 || message.length < 2 + message[1]) return undefined;

  const [, returnAddress, body] = split(message, 2, message[1]);
  const [dataKey, packed] = split(returnAddress, KEY_BYTES);
  const nodes = unpackNodes(packed, MAX_RETURN_NODES);

  return nodes && { announceNodes: nodes.map((node) => ({ node, dataKey: dataKey.slice() })), body };
}
