import { sha256 as nobleSha256 } from "@noble/hashes/sha2.js";

// Making a hash object costs more than hashing a key, and a handshake takes a dozen digests.
const fresh = nobleSha256.create();
const working = nobleSha256.create();

export function sha256(...parts: Uint8Array[]): Uint8Array {
  const digest = new Uint8Array(nobleSha256.outputLen);

  fresh._cloneInto(working);
  for (const part of parts) working.update(part);
  working.digestInto(digest);
  return digest;
}
