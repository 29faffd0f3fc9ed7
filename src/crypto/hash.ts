import { _SHA256 as Sha256 } from "@noble/hashes/sha2.js";

// Making a hash object costs more than hashing a key, and a handshake takes a dozen digests.
const fresh = new Sha256();
const working = new Sha256();

export function sha256(...parts: Uint8Array[]): Uint8Array {
  const digest = new Uint8Array(fresh.outputLen);

  fresh._cloneInto(working);
  for (const part of parts) working.update(part);
  working.digestInto(digest);
  return digest;
}
