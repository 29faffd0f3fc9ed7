/** Channel payloads as plain LOB packets (`z` 0), which every telehash implementation reads. */

import { decodeHead, encodeHead, type Json } from "../wire/lob.ts";
import { type Frame, isUint32, MAX_MISS_ENTRIES, type PayloadFormat } from "./payload.ts";

export const lobPayload: PayloadFormat = {
  z: 0,

  overhead: (frame) => 2 + headOf(frame).length,

  encode(frame, output, offset) {
    const head = headOf(frame);
    output[offset] = head.length >> 8;
    output[offset + 1] = head.length & 255;
    output.set(head, offset + 2);
    output.set(frame.body, offset + 2 + head.length);
    return offset + 2 + head.length + frame.bodyLength;
  },

  decode(bytes, start, end, frame) {
    const bodyStart = start + 2 + (bytes[start] << 8 | bytes[start + 1]);
    const json = bodyStart <= end ? decodeHead(bytes.subarray(start + 2, bodyStart)) : undefined;
    if (json === undefined || !isUint32(json.c)) return false;

    frame.reset(json.c, undefined, bytes);
    frame.headBytes = bodyStart - start;
    frame.start = bodyStart;
    frame.end = end;
    return takeMembers(json, frame);
  },
};

function headOf(frame: Frame): Uint8Array {
  return encodeHead({
    ...frame.head,
    c: frame.id,
    seq: frame.seq > 0 ? frame.seq : undefined,
    ack: frame.ack >= 0 ? frame.ack : frame.head?.ack,
    miss: frame.missCount > 0 ? Array.from(frame.miss.subarray(0, frame.missCount)) : undefined,
  });
}

/** Moves a JSON head's members into the frame. Returns false if one of E3X's own is malformed. */
export function takeMembers(json: Json, frame: Frame): boolean {
  const { c: _id, seq = 0, ack, miss = [], ...rest } = json;
  if (!isUint32(seq) || (ack !== undefined && !isUint32(ack))) return false;
  if (!Array.isArray(miss) || !miss.every(isUint32)) return false;

  frame.seq = seq;
  frame.ack = ack ?? -1;
  frame.head = Object.keys(rest).length > 0 ? rest : undefined;

  // An ack is still good without its list, and a list that was cut would end in a false window edge.
  frame.missCount = miss.length <= MAX_MISS_ENTRIES ? miss.length : 0;
  if (frame.missCount > 0) frame.miss.set(miss);

  return true;
}
