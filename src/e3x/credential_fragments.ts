/** Cuts a large message of a handshake into fragments that any path carries, and joins them again. */

import { concatBytes } from "../base/bytes.ts";
import type { Credential } from "./handshake.ts";

/** Released peers know a fragment by this word. */
export const FRAGMENT_TYPE = "piece";

/** In 3a a fragment then fits a 576-byte IP packet, even inside a channel packet to a router. */
const FRAGMENT_BYTES = 256;

/** A fragment's body starts with the number of its message, its own index, and the count of fragments. */
const PREFIX_BYTES = 3;

/** An inner packet up to this size is no larger than a fragment of it would be. */
export const MAX_UNCUT_BYTES = FRAGMENT_BYTES + 36;

/** A handshake of more messages than this may overrun a queue or a rate limit on its way. */
const SHORT_BURST = 8;

/** The golden section, whose multiples spread most evenly. */
const TURN_SHARE = 0.382;

/** `number` tells apart the messages that are cut within one handshake. */
export function cutIntoFragments(inner: Uint8Array, number: number): Credential[] {
  const count = Math.ceil(inner.length / FRAGMENT_BYTES);

  return Array.from({ length: count }, (_, index) => ({
    head: { type: FRAGMENT_TYPE },
    body: concatBytes(
      Uint8Array.of(number, index, count),
      inner.subarray(index * FRAGMENT_BYTES).slice(0, FRAGMENT_BYTES),
    ),
  }));
}

/** Starts a long handshake at another message in each turn, so that a path that drops its tail does not always win. */
export function inTurn(packets: Uint8Array[], turn: number): Uint8Array[] {
  if (packets.length <= SHORT_BURST) return packets;

  const start = Math.floor(turn * TURN_SHARE * packets.length) % packets.length;
  return [...packets.slice(start), ...packets.slice(0, start)];
}

/** Takes the fragments of one handshake in any order, and any number of times. */
export class CredentialJoiner {
  readonly #fragments = new Map<number, Uint8Array>();

  /** The numbers of the messages that are whole, whose resent fragments would only take up room. */
  readonly #joined = new Set<number>();

  get size(): number {
    return this.#fragments.size;
  }

  /** Takes the body of a fragment. Returns the inner packet that it completes, if it does. */
  add(body: Uint8Array): Uint8Array | "malformed" | undefined {
    const [number, index, count] = body;
    const length = body.length - PREFIX_BYTES;
    if (length <= 0 || length > FRAGMENT_BYTES || index >= count) return "malformed";
    if (this.#joined.has(number)) return undefined;

    const keys = Array.from({ length: count }, (_, each) => number << 8 | each);
    this.#fragments.set(keys[index], body.slice(PREFIX_BYTES));
    if (!keys.every((key) => this.#fragments.has(key))) return undefined;

    const inner = concatBytes(...keys.map((key) => this.#fragments.get(key)!));
    for (const key of keys) this.#fragments.delete(key);
    this.#joined.add(number);
    return inner;
  }
}
