import { chacha8 } from "@noble/ciphers/chacha.js";
import { dataView, encodeText } from "../../src/base/bytes.ts";
import { pooledRandom, type Random } from "../../src/base/random.ts";
import { sha256 } from "../../src/crypto/hash.ts";

/** Gives the same bytes for the same seed. It is for tests only, since whoever knows the seed knows every key. */
export function seededRandom(seed: number | string): Random {
  const key = sha256(encodeText(String(seed)));
  const nonce = new Uint8Array(12);
  let refills = 0;

  return pooledRandom((pool) => {
    dataView(nonce).setUint32(0, refills++);
    pool.set(chacha8(key, nonce, new Uint8Array(pool.length)));
  });
}
