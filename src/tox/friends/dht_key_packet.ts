/** The "DHT public key packet", which tells a friend how to reach this run of ours. */

import { concatBytes, dataView } from "../../base/bytes.ts";
import { KEY_BYTES } from "../../crypto/nacl.ts";
import { split } from "../fields.ts";
import { type PackedNode, packNodes, unpackNodes } from "../packed_node.ts";

export const DHT_KEY_PACKET_ID = 0x9c;
export const MAX_HINTS = 4;

const NUMBER_BYTES = 8;

export interface DhtKeyPacket {
  /** The number rises with each packet, so that an old one cannot be played again. */
  readonly number: bigint;

  readonly dhtKey: Uint8Array;

  /** The sender's relays, and DHT nodes close to it. */
  readonly hints: readonly PackedNode[];
}

export function encodeDhtKeyPacket({ number, dhtKey, hints }: DhtKeyPacket): Uint8Array {
  const packet = concatBytes(Uint8Array.of(DHT_KEY_PACKET_ID), new Uint8Array(NUMBER_BYTES), dhtKey, packNodes(hints));
  dataView(packet).setBigUint64(1, number);
  return packet;
}

export function decodeDhtKeyPacket(packet: Uint8Array): DhtKeyPacket | undefined {
  const [[id], number, dhtKey, packed] = split(packet, 1, NUMBER_BYTES, KEY_BYTES);
  const hints = unpackNodes(packed, MAX_HINTS);
  if (id !== DHT_KEY_PACKET_ID || dhtKey.length < KEY_BYTES || hints === undefined) return undefined;

  return { number: dataView(number).getBigUint64(0), dhtKey: dhtKey.slice(), hints };
}
