/** Adds to a nonce in place, reading it as one big-endian number that wraps. `amount` is below 2^31. */
export function incrementNonce(nonce: Uint8Array, amount = 1): void {
  let carry = amount;

  for (let index = nonce.length - 1; index >= 0 && carry > 0; index--) {
    carry += nonce[index];
    nonce[index] = carry;
    carry >>>= 8;
  }
}
