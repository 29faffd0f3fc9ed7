/** Reads packets whose fields have fixed lengths. */

/** Cuts views of these lengths from the front; the last element is whatever remains. */
export function split(bytes: Uint8Array, ...lengths: number[]): Uint8Array[] {
  let start = 0;
  return [...lengths.map((length) => bytes.subarray(start, start += length)), bytes.subarray(start)];
}
