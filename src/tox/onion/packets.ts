/** The layouts that onion clients, hops and announce nodes share: "Onion" in the specification. */

import { type Address, formatIp, parseIp } from "../../base/address.ts";
import { KEY_BYTES, NONCE_BYTES, TAG_BYTES } from "../../crypto/nacl.ts";
import { FAMILY_IPV4, FAMILY_IPV6 } from "../packed_node.ts";
import { REQUEST_ID_BYTES } from "../requests.ts";

/** Both families are padded to one size, so that a packet's length does not tell them apart. */
export const ADDRESS_BYTES = 19;

/** Each hop adds this much to the return block. */
export const RETURN_LAYER_BYTES = NONCE_BYTES + TAG_BYTES + ADDRESS_BYTES;
export const RETURN_BLOCK_BYTES = 3 * RETURN_LAYER_BYTES;

export const PING_ID_BYTES = 32;
export const ANNOUNCE_REQUEST_BYTES = 1 + NONCE_BYTES + KEY_BYTES + TAG_BYTES + PING_ID_BYTES + 2 * KEY_BYTES +
  REQUEST_ID_BYTES;

/** The longest message, id byte included, that every version of libtoxcore carries from one long-term key to another. */
export const MAX_ONION_MESSAGE_BYTES = 926;

/** The first byte of an announce response's contents. */
export const Stored = {
  /** A ping id follows. */
  no: 0,

  /** The key that was searched for is announced here; its data key follows. */
  found: 1,

  /** The asker is announced here; a ping id follows. */
  announced: 2,
} as const;

export function encodeAddress({ ip, port }: Address): Uint8Array {
  const bytes = new Uint8Array(ADDRESS_BYTES);
  const ipBytes = parseIp(ip) ?? [];

  bytes[0] = ipBytes.length === 4 ? FAMILY_IPV4 : FAMILY_IPV6;
  bytes.set(ipBytes, 1);
  bytes.set([port >> 8, port], 17);
  return bytes;
}

export function decodeAddress(bytes: Uint8Array): Address | undefined {
  if (bytes.length < ADDRESS_BYTES || (bytes[0] !== FAMILY_IPV4 && bytes[0] !== FAMILY_IPV6)) return undefined;

  return { ip: formatIp(bytes.subarray(1, bytes[0] === FAMILY_IPV4 ? 5 : 17)), port: bytes[17] << 8 | bytes[18] };
}
