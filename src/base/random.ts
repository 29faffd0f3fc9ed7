/** Randomness as the protocol core sees it: the system's in production, seeded in tests. */

export interface Random {
  /** Fills the array, or only its bytes from `start` up to `end`. */
  fill(bytes: Uint8Array, start?: number, end?: number): void;
}

const POOL_BYTES = 4096;

/** Serves small requests from a pool that `refill` renews, because a call to the system per nonce is slow. */
export function pooledRandom(refill: (pool: Uint8Array<ArrayBuffer>) => void): Random {
  const pool = new Uint8Array(POOL_BYTES);
  let used = POOL_BYTES;

  return {
    fill(bytes: Uint8Array, start = 0, end = bytes.length): void {
      for (let index = start; index < end; index++) {
        if (used === POOL_BYTES) {
          refill(pool);
          used = 0;
        }

        bytes[index] = pool[used];
        pool[used++] = 0;
      }
    },
  };
}

export function randomBytes(random: Random, length: number): Uint8Array {
  const bytes = new Uint8Array(length);
  random.fill(bytes);
  return bytes;
}

const word = new Uint32Array(1);
const wordBytes = new Uint8Array(word.buffer);

/** A number from 0 up to, but not including, 1. */
export function randomFraction(random: Random): number {
  random.fill(wordBytes);
  return word[0] / 2 ** 32;
}

/** A whole number from 0 up to, but not including, the limit. For choices and jitter, not for secrets. */
export function randomBelow(random: Random, limit: number): number {
  return Math.floor(randomFraction(random) * limit);
}
