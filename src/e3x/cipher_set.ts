/** What E3X needs from a cipher set ("Cipher Sets"). A new set is one module that implements this. */

import type { Environment } from "../base/environment.ts";
import type { KeyPair } from "../crypto/nacl.ts";

export interface CipherSet {
  /** Two hexadecimal digits. The highest id that both ends have is used. */
  readonly id: string;

  generate(environment: Environment): KeyPair;

  /** Takes an endpoint's own keys. Throws a SyntaxError if they are malformed or do not belong together. */
  load(environment: Environment, keyPair: KeyPair): CipherIdentity;
}

/** One endpoint's long-term key pair, in use. Nothing here throws on a peer's bytes. */
export interface CipherIdentity {
  /**
   * Only the sender's MAC protects a message. So anybody can put their own key and MAC on another's handshake, and
   * present its further messages, unread, as their own. They still cannot use the session that it begins.
   */
  readonly isMalleable?: boolean;

  /** Whether a message's body bears the mark of somebody who knew our public key. It takes no key agreement. */
  isMarked?(body: Uint8Array): boolean;

  /** Decrypts the body of a message packet, and may keep `body`. The sender is not yet verified. */
  openMessage(body: Uint8Array): Message | undefined;

  /**
   * Starts an exchange with the holder of this key, or gives undefined if the key is unusable.
   * It is also made just to verify a stranger, so the ephemeral key should be made only when first needed.
   * Tests pass `ephemeralSecret` to reproduce a recording.
   */
  exchangeWith(remoteKey: Uint8Array, ephemeralSecret?: Uint8Array): CipherExchange | undefined;
}

/** A decrypted message. A set may add members of its own, which come back to it in `verify` and `channelKeys`. */
export interface Message {
  /** The body as it was received, still encrypted. */
  readonly body: Uint8Array;
  readonly inner: Uint8Array;
}

/** One ephemeral key, towards one remote endpoint. */
export interface CipherExchange {
  verify(message: Message): boolean;

  /**
   * Makes the body of a message packet. Its first 16 bytes are the same for the whole exchange.
   * A set that has no room for a mark ignores `isMarked`.
   */
  sealMessage(inner: Uint8Array, options?: { isMarked?: boolean }): Uint8Array;

  /** The keys that follow from the remote ephemeral key in a verified handshake, unless that key is unusable. */
  channelKeys(handshake: Message): ChannelKeys | undefined;

  channelCipher(keys: ChannelKeys): ChannelCipher;
}

/** The keys of a session, which are at most 32 bytes each. */
export interface ChannelKeys {
  readonly encrypt: Uint8Array;
  readonly decrypt: Uint8Array;
}

/** Encrypts channel packets in place. `bytes[start..end)` is all that follows the token: prefix, payload and suffix. */
export interface ChannelCipher {
  readonly prefixBytes: number;
  readonly suffixBytes: number;

  /** This is true once these keys should no longer be used; the link then starts a new exchange. */
  readonly isWornOut: boolean;

  /** `counter` never repeats within an exchange, and goes into the nonce so that the peer can spot a replay. */
  seal(bytes: Uint8Array, start: number, end: number, counter: number): void;

  /** Leaves the payload between prefix and suffix. If the packet is short or forged, changes nothing. */
  open(bytes: Uint8Array, start: number, end: number): boolean;

  /** The counter that `seal` put into an opened packet. It means nothing in packets from stock telehash. */
  counterOf(bytes: Uint8Array, start: number): number;
}
