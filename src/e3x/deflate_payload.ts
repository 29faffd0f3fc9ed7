/** Channel payloads as LOB packets under raw DEFLATE (`z` 2). Each packet is compressed alone, as any may be lost. */

import { deflateSync, inflateSync } from "fflate";
import { MAX_PAYLOAD_BYTES } from "./fragments.ts";
import { lobPayload } from "./lob_payload.ts";
import type { PayloadFormat } from "./payload.ts";

/** A packet that inflates to more is dropped. No packet that we send is larger before it is compressed. */
export const MAX_INFLATED_BYTES = MAX_PAYLOAD_BYTES;

/** What DEFLATE adds to bytes that it stores as they are: five for each of at most two blocks. */
const STORING_BYTES = 10;

/** The inflater stops writing at the end of its buffer without a word, so the spare byte reveals an overflow. */
const inflated = new Uint8Array(MAX_INFLATED_BYTES + 1);

export const deflatePayload: PayloadFormat = {
  z: 2,

  overhead: (frame) => lobPayload.overhead(frame) + STORING_BYTES,

  encode(frame, output, offset) {
    const plain = output.subarray(offset, lobPayload.encode(frame, output, offset));
    const compressed = deflateSync(plain, { level: 3 });
    const shortest = compressed.length <= plain.length ? compressed : deflateSync(plain, { level: 0 });

    output.set(shortest, offset);
    return offset + shortest.length;
  },

  decode(bytes, start, end, frame) {
    const plain = inflate(bytes.subarray(start, end));
    return plain !== undefined && lobPayload.decode(plain, 0, plain.length, frame);
  },
};

function inflate(compressed: Uint8Array): Uint8Array | undefined {
  if (compressed.length === 0) return undefined;

  try {
    const plain = inflateSync(compressed, { out: inflated });

    // A copy, because a frame's handler may make another mesh in this process inflate.
    return plain.length <= MAX_INFLATED_BYTES ? plain.slice() : undefined;
  } catch {
    return undefined;
  }
}
