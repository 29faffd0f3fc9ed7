/** Where a Tox node is and which key it has: "Node Info" in the specification, and its packed format. */

import { type Address, formatIp, parseIp } from "../base/address.ts";
import { concatBytes } from "../base/bytes.ts";
import { KEY_BYTES } from "../crypto/nacl.ts";

export const MAX_PACKED_NODE_BYTES = 51;

/** A DHT node or a TCP relay. */
export interface NodeInfo {
  readonly address: Address;

  readonly publicKey: Uint8Array;
}

/** A node as it is written in packets and save files, where relays and DHT nodes may be mixed. */
export interface PackedNode extends NodeInfo {
  readonly tcp?: boolean;
}

export const FAMILY_IPV4 = 2;
export const FAMILY_IPV6 = 10;
const TCP_BIT = 0x80;

/** Writes nodes back to back. Throws TypeError if an address is a name rather than an IP address. */
export function packNodes(nodes: readonly PackedNode[]): Uint8Array {
  return concatBytes(...nodes.map(packNode));
}

function packNode({ address, publicKey, tcp }: PackedNode): Uint8Array {
  const ip = parseIp(address.ip);
  if (ip === undefined) throw new TypeError(`Cannot pack a Tox node: ${address.ip} is not an IP address`);

  const family = (ip.length === 4 ? FAMILY_IPV4 : FAMILY_IPV6) | (tcp ? TCP_BIT : 0);
  return concatBytes(Uint8Array.of(family), ip, Uint8Array.of(address.port >> 8, address.port), publicKey);
}

/** Reads nodes that fill `bytes` exactly, and copies their keys. Returns undefined for damage or too many nodes. */
export function unpackNodes(bytes: Uint8Array, limit = Infinity): PackedNode[] | undefined {
  const nodes: PackedNode[] = [];

  for (let start = 0; start < bytes.length;) {
    const family = bytes[start] & ~TCP_BIT;
    if (family !== FAMILY_IPV4 && family !== FAMILY_IPV6) return undefined;

    const portAt = start + 1 + (family === FAMILY_IPV4 ? 4 : 16);
    const end = portAt + 2 + KEY_BYTES;
    if (end > bytes.length || nodes.length === limit) return undefined;

    nodes.push({
      address: { ip: formatIp(bytes.subarray(start + 1, portAt)), port: bytes[portAt] << 8 | bytes[portAt + 1] },
      publicKey: bytes.slice(portAt + 2, end),
      tcp: (bytes[start] & TCP_BIT) !== 0,
    });
    start = end;
  }

  return nodes;
}
