/** Messages from one long-term key to another through the onion: "data to route" and "onion data packets". */

import { concatBytes } from "../../base/bytes.ts";
import type { Environment } from "../../base/environment.ts";
import { generateKeyPair, KEY_BYTES, NONCE_BYTES, open, seal, TAG_BYTES } from "../../crypto/nacl.ts";
import { Kind } from "../context.ts";
import { split } from "../fields.ts";
import type { NodeInfo } from "../packed_node.ts";
import type { SharedKeys } from "../shared_keys.ts";

export const MIN_DATA_RESPONSE_BYTES = 1 + NONCE_BYTES + 2 * (KEY_BYTES + TAG_BYTES) + 1;

/** A node at which a key is announced, and the data key that messages left there are encrypted to. */
export interface AnnounceNode {
  readonly node: NodeInfo;
  readonly dataKey: Uint8Array;
}

export interface OnionData {
  readonly sender: SharedKeys;
  readonly recipient: Uint8Array;

  /** Every copy of a message has the same nonce, so that the recipient can tell copies. */
  readonly nonce: Uint8Array;

  readonly message: Uint8Array;
}

/** Returns undefined if a key is unusable. */
export function sealData({ nacl, random }: Environment, data: OnionData, dataKey: Uint8Array): Uint8Array | undefined {
  const { sender, recipient, nonce, message } = data;
  const temporary = generateKeyPair(nacl, random);
  const outerKey = nacl.sharedKey(dataKey, temporary.secretKey);
  const inner = sender.seal(recipient, nonce, message);
  if (outerKey === undefined || inner === undefined) return undefined;

  const outer = seal(nacl, concatBytes(sender.publicKey, inner), nonce, outerKey);
  return concatBytes(Uint8Array.of(Kind.onionDataRequest), recipient, nonce, temporary.publicKey, outer);
}

/** Opens a data response of at least MIN_DATA_RESPONSE_BYTES. */
export function openData(
  { nacl }: Environment,
  packet: Uint8Array,
  secrets: { keys: SharedKeys; dataSecretKey: Uint8Array },
): { sender: Uint8Array; message: Uint8Array } | undefined {
  const [, nonce, temporaryKey, outer] = split(packet, 1, NONCE_BYTES, KEY_BYTES);
  const outerKey = nacl.sharedKey(temporaryKey, secrets.dataSecretKey);
  const contents = outerKey && open(nacl, outer, nonce, outerKey);
  if (contents === undefined) return undefined;

  const [sender, inner] = split(contents, KEY_BYTES);
  const message = secrets.keys.open(sender, nonce, inner);
  return message && { sender, message };
}
