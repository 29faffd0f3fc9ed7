/** A NaCl implementation. Callers pass keys and nonces of the right length, and ranges inside `bytes`. */
export interface Nacl {
  /** Which implementation this is, for `--verbose`. */
  readonly name: string;

  /** The X25519 public key of a secret key. */
  publicKey(secretKey: Uint8Array): Uint8Array;

  /** X25519 and then HSalsa20, as `crypto_box_beforenm`. Refuses a low-order point, which anybody can claim. */
  sharedKey(publicKey: Uint8Array, secretKey: Uint8Array): Uint8Array | undefined;

  /** Makes a secretbox of `bytes[start..end)`: 16 bytes of room for the tag, then the message. */
  sealInPlace(bytes: Uint8Array, start: number, end: number, nonce: Uint8Array, key: Uint8Array): void;

  /** Undoes `sealInPlace`, leaving the message after the tag. If the box is short or forged, changes nothing. */
  openInPlace(bytes: Uint8Array, start: number, end: number, nonce: Uint8Array, key: Uint8Array): boolean;

  /** Applies the original ChaCha20 to `bytes[start..end)`, whose first 8 bytes are the nonce and stay as they are. */
  chacha20InPlace(bytes: Uint8Array, start: number, end: number, key: Uint8Array): void;

  poly1305(message: Uint8Array, key: Uint8Array): Uint8Array;
}
