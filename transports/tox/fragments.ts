/** Cuts packets to fit the onion or a Tox connection. Each fragment starts with its packet's number and its place. */

import { BoundedMap } from "../../src/base/bounded_map.ts";
import { concatBytes } from "../../src/base/bytes.ts";

export const FRAGMENT_HEAD_BYTES = 2;
export const MAX_FRAGMENTS = 4;

const MAX_PARTIAL_PACKETS = 4;

/** `room` is the most that a fragment may hold, with its head. A packet that needs too many gives none. */
export function cutPacket(packet: Uint8Array, number: number, room: number): [head: Uint8Array, part: Uint8Array][] {
  const step = room - FRAGMENT_HEAD_BYTES;
  const count = Math.ceil(packet.length / step);

  return Array.from({ length: count <= MAX_FRAGMENTS ? count : 0 }, (_, index) => [
    Uint8Array.of(number, index << 4 | count),
    packet.subarray(index * step, (index + 1) * step),
  ]);
}

export class FragmentJoiner {
  readonly #partial = new BoundedMap<number, (Uint8Array | undefined)[]>(MAX_PARTIAL_PACKETS);

  /** Returns the packet that this fragment completes, if any. `fragment` is only lent, and so is the result. */
  add(fragment: Uint8Array): Uint8Array | undefined {
    const index = fragment[1] >> 4;
    const count = fragment[1] & 15;
    const part = fragment.subarray(FRAGMENT_HEAD_BYTES);

    if (part.length === 0 || index >= count || count > MAX_FRAGMENTS) return undefined;
    if (count === 1) return part;

    // One packet may come both by the onion and by the connection, cut differently.
    const name = fragment[0] << 4 | count;
    const parts = this.#partial.get(name) ?? Array<Uint8Array | undefined>(count).fill(undefined);
    parts[index] = part.slice();
    this.#partial.set(name, parts);
    if (!parts.every((each) => each !== undefined)) return undefined;

    this.#partial.delete(name);
    return concatBytes(...parts);
  }
}
