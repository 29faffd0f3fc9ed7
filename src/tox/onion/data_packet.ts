/** Messages from one long-term key to another through the onion: "data to route" and "onion data packets". */

import { concatBytes } from "../../base/bytes.ts";
import type { Environment } from "../../base/environment.ts";
import { randomBytes } from "../../base/random.ts";
import { generateKeyPair, KEY_BYTES, NONCE_BYTES, open, TAG_BYTES } from "../../crypto/nacl.ts";
import { Kind } from "../context.ts";
import { split } from "../fields.ts";
import type { NodeInfo } from "../packed_node.ts";
import { SharedKeys } from "../shared_keys.ts";

export const MIN_DATA_RESPONSE_BYTES = 1 + NONCE_BYTES + 2 * (KEY_BYTES + TAG_BYTES) + 1;

/** A node at which a key is announced, and the data key that messages left there are encrypted to. */
export interface AnnounceNode {
  readonly node: NodeInfo;
  readonly dataKey: Uint8Array;
}

/** Seals a copy of a message for each data key that it is given. A key that is unusable gives undefined. */
export function dataSealer(
  { nacl, random }: Environment,
  sender: SharedKeys,
  recipient: Uint8Array,
  message: Uint8Array,
): (dataKey: Uint8Array) => Uint8Array | undefined {
  // Every copy has the same nonce, so that the recipient can tell copies.
  const nonce = randomBytes(random, NONCE_BYTES);

  return (dataKey) => {
    const temporary = new SharedKeys(nacl, generateKeyPair(nacl, random));
    const inner = sender.seal(recipient, nonce, message);
    const outer = inner && temporary.seal(dataKey, nonce, concatBytes(sender.publicKey, inner));

    return outer && concatBytes(Uint8Array.of(Kind.onionDataRequest), recipient, nonce, temporary.publicKey, outer);
  };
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
