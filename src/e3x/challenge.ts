/**
 * The challenge between two hashmesh endpoints. Each side sends a fresh random value that only the holder of the other's
 * key can read. The replier answers in its reply. The requester answers by using channel keys that depend on both
 * values, so every channel packet is an answer, and none has to be waited for or sent again.
 */

import { concatBytes, encodeText } from "../base/bytes.ts";
import { sha256 } from "../crypto/hash.ts";
import type { ChannelKeys } from "./cipher_set.ts";
import { CHALLENGE_BYTES, SESSION_ID_BYTES } from "./handshake.ts";

export interface Challenges {
  readonly local: Uint8Array;
  readonly remote: Uint8Array;
}

/** A thief of the requester's key can read the reply. So the answer hides the challenge, and fits only this reply. */
export function answerTo(challenge: Uint8Array, replierToken: Uint8Array, replierChallenge: Uint8Array): Uint8Array {
  return sha256(challenge, replierToken, replierChallenge).slice(0, CHALLENGE_BYTES);
}

/** Shows that a challenge was read, without giving it to a thief of its maker's key. */
export function receiptFor(challenge: Uint8Array): Uint8Array {
  return sha256(encodeText("heard"), challenge).slice(0, SESSION_ID_BYTES);
}

/** The channel keys that only someone who has read both challenges can have, and a name for them that is safe to send. */
export function bindKeys(
  { encrypt, decrypt }: ChannelKeys,
  { local, remote }: Challenges,
  isOdd: boolean,
): ChannelKeys & { id: Uint8Array } {
  const binding = isOdd ? concatBytes(local, remote) : concatBytes(remote, local);

  return {
    encrypt: sha256(encrypt, binding).slice(0, encrypt.length),
    decrypt: sha256(decrypt, binding).slice(0, decrypt.length),
    id: sha256(encodeText("session"), binding).slice(0, SESSION_ID_BYTES),
  };
}
