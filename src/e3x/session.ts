/** One set of channel keys: turns frames into channel packets and back ("Packet Encryption"), and drops replays. */

import type { Allowance } from "./allowance.ts";
import type { Challenges } from "./challenge.ts";
import type { ChannelCipher } from "./cipher_set.ts";
import { fingerprintOf, Fingerprints } from "./fingerprints.ts";
import { type LinkHandshake, TOKEN_BYTES } from "./handshake.ts";
import type { Frame, PayloadFormat } from "./payload.ts";
import { type PeerProfile, profileOf } from "./profile.ts";
import { ReplayWindow } from "./replay_window.ts";

/** A channel packet starts with an empty head's length, and the token. */
export const CHANNEL_PREFIX_BYTES = 2 + TOKEN_BYTES;

/** How far packets may be reordered. */
const REPLAY_WINDOW_PACKETS = 4096;

export interface SessionParts {
  readonly handshake: LinkHandshake;
  readonly cipher: ChannelCipher;
  readonly format: PayloadFormat;
  readonly isOdd: boolean;

  /** All sessions of an exchange share the counter, since a stock peer's old keys can come back. */
  readonly nextCounter: () => number;

  /** A session with stock telehash has no proof. */
  readonly proof?: Challenges & { id: Uint8Array };
}

export class ExchangeSession {
  readonly remoteToken: Uint8Array;
  readonly format: PayloadFormat;
  readonly isOdd: boolean;
  readonly profile: PeerProfile;
  readonly proof: SessionParts["proof"];

  readonly overhead: number;

  readonly #cipher: ChannelCipher;
  readonly #nextCounter: () => number;
  readonly #counters = new ReplayWindow(REPLAY_WINDOW_PACKETS);
  #fingerprints: Fingerprints | undefined;

  /** The fingerprint of the packet that showed a session on offer to be the live one. */
  #firstFingerprint: number | undefined;

  constructor({ handshake, cipher, format, isOdd, nextCounter, proof }: SessionParts) {
    this.remoteToken = handshake.token;
    this.format = format;
    this.isOdd = isOdd;
    this.proof = proof;
    this.profile = profileOf(handshake);
    this.overhead = CHANNEL_PREFIX_BYTES + cipher.prefixBytes + cipher.suffixBytes;
    this.#cipher = cipher;
    this.#nextCounter = nextCounter;
  }

  get isWornOut(): boolean {
    return this.#cipher.isWornOut;
  }

  /** Call this when the session has become the link's live one. */
  begin(allowance: Allowance): void {
    if (this.profile.provesFreshness) return;

    this.#fingerprints = new Fingerprints(allowance);
    if (this.#firstFingerprint !== undefined) this.#fingerprints.accept(this.#firstFingerprint);
  }

  end(): void {
    this.#fingerprints?.close();
    this.#fingerprints = undefined;
  }

  /** Writes a whole channel packet at `offset`, and returns where it ends. */
  seal(frame: Frame, output: Uint8Array, offset: number): number {
    output[offset] = output[offset + 1] = 0;
    output.set(this.remoteToken, offset + 2);

    const start = offset + CHANNEL_PREFIX_BYTES;
    const end = this.format.encode(frame, output, start + this.#cipher.prefixBytes) + this.#cipher.suffixBytes;
    this.#cipher.seal(output, start, end, this.#nextCounter());
    return end;
  }

  /** Decrypts the channel packet `bytes[offset..end)` in place, into the frame. "forged" leaves the bytes unchanged. */
  open(bytes: Uint8Array, offset: number, end: number, frame: Frame): "good" | "forged" | "replayed" | "malformed" {
    const start = offset + CHANNEL_PREFIX_BYTES;
    const { provesFreshness } = this.profile;
    const fingerprint = provesFreshness ? 0 : fingerprintOf(bytes, end);

    if (!this.#cipher.open(bytes, start, end)) return "forged";
    if (provesFreshness && !this.#counters.accept(this.#cipher.counterOf(bytes, start))) return "replayed";

    const isWhole = this.format.decode(bytes, start + this.#cipher.prefixBytes, end - this.#cipher.suffixBytes, frame);
    if (!isWhole || frame.id === 0) return "malformed";

    // A reliable channel knows its own duplicates by `seq`, and has to see them to acknowledge them again.
    return !provesFreshness && frame.seq === 0 && this.#hasSeen(fingerprint) ? "replayed" : "good";
  }

  #hasSeen(fingerprint: number): boolean {
    if (this.#fingerprints) return !this.#fingerprints.accept(fingerprint);

    const isRepeat = this.#firstFingerprint === fingerprint;
    this.#firstFingerprint = fingerprint;
    return isRepeat;
  }
}
