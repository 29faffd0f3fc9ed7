/**
 * Copies part of one array into another, without the view that `set` would need for it. The data path does this for
 * every packet, between the same few buffers, and allocates nothing else.
 */

/** Below this, finding the views costs more than it saves. */
const MIN_WORDWISE_BYTES = 64;

const views = new WeakMap<ArrayBufferLike, DataView>();

/** The two ranges must lie inside their arrays, and must not overlap. */
export function copyBytes(source: Uint8Array, start: number, end: number, target: Uint8Array, offset: number): void {
  const length = end - start;
  if (end > source.length || offset + length > target.length) throw new RangeError("Cannot copy past an array's end");

  const wordBytes = length < MIN_WORDWISE_BYTES ? 0 : length & ~31;

  if (wordBytes > 0) {
    const from = source.byteOffset + start;
    copyWords(viewOf(source.buffer), from, from + wordBytes, viewOf(target.buffer), target.byteOffset + offset);
  }

  for (let index = wordBytes; index < length; index++) target[offset + index] = source[start + index];
}

/** Once this is optimised, each word passes through a register and never becomes a `bigint`. */
function copyWords(source: DataView, start: number, end: number, target: DataView, offset: number): void {
  for (; start < end; start += 32, offset += 32) {
    target.setBigInt64(offset, source.getBigInt64(start, true), true);
    target.setBigInt64(offset + 8, source.getBigInt64(start + 8, true), true);
    target.setBigInt64(offset + 16, source.getBigInt64(start + 16, true), true);
    target.setBigInt64(offset + 24, source.getBigInt64(start + 24, true), true);
  }
}

function viewOf(buffer: ArrayBufferLike): DataView {
  let view = views.get(buffer);
  if (view === undefined) views.set(buffer, view = new DataView(buffer));
  return view;
}
