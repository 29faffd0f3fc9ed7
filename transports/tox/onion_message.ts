/**
 * What hashmesh sends through the onion. The onion has no replies, so each letter says where its sender is announced,
 * which spares the recipient a search. Those nodes are chosen by key, and say nothing about the sender's address.
 */

import { concatBytes, NO_BYTES } from "../../src/base/bytes.ts";
import { KEY_BYTES } from "../../src/crypto/nacl.ts";
import { split } from "../../src/tox/fields.ts";
import type { Lead } from "../../src/tox/onion/data_packet.ts";
import { MAX_ONION_MESSAGE_BYTES } from "../../src/tox/onion/packets.ts";
import { packNodes, unpackNodes } from "../../src/tox/packed_node.ts";

/** libtoxcore gives this id no meaning, and nodes never see it. */
const LETTER_ID = 0xb0;

export const MAX_RETURN_LEADS = 3;
const MAX_PACKED_NODE_BYTES = 51;

export const MAX_LETTER_BODY_BYTES = MAX_ONION_MESSAGE_BYTES - 2 - KEY_BYTES - MAX_RETURN_LEADS * MAX_PACKED_NODE_BYTES;

export interface Letter {
  /** Where the sender is announced. All have the same data key. */
  readonly leads: readonly Lead[];
  readonly body: Uint8Array;
}

/** The id; the length of the return address; that address, which is a data key and packed nodes; the body. */
export function encodeLetter({ leads, body }: Letter): Uint8Array {
  const nodes = leads.slice(0, MAX_RETURN_LEADS).map(({ node }) => node);
  const returnAddress = leads.length > 0 ? concatBytes(leads[0].dataKey, packNodes(nodes)) : NO_BYTES;

  return concatBytes(Uint8Array.of(LETTER_ID, returnAddress.length), returnAddress, body);
}

export function decodeLetter(message: Uint8Array): Letter | undefined {
  if (message[0] !== LETTER_ID || message.length < 2 || message.length < 2 + message[1]) return undefined;

  const [, returnAddress, body] = split(message, 2, message[1]);
  const [dataKey, packed] = split(returnAddress, KEY_BYTES);
  const nodes = unpackNodes(packed, MAX_RETURN_LEADS);

  return nodes && { leads: nodes.map((node) => ({ node, dataKey: dataKey.slice() })), body };
}
