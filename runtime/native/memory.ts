/**
 * Addresses inside byte arrays, for native functions that work on part of one.
 *
 * Addresses and lengths go to native code as `bigint`, through "u64" parameters. V8 then keeps them in registers and
 * calls the function directly. A view or a pointer object would be an allocation for each packet, and a `number` in a
 * 64-bit parameter takes a path that is ten times slower.
 */

const bufferAddresses = new WeakMap<ArrayBufferLike, bigint>();

// Holding the array also keeps it from being collected while native code has only its address.
let latestBytes: Uint8Array | undefined;
let latestAddress = 0n;

/** The address of `bytes[start]`, valid until the next call. Throws unless `start..end` lies inside the array. */
export function addressOf(bytes: Uint8Array, start: number, end: number): bigint {
  checkRange(bytes, start, end);

  if (bytes !== latestBytes) {
    latestAddress = bufferAddress(bytes.buffer) + BigInt(bytes.byteOffset);
    latestBytes = bytes;
  }

  return advance(latestAddress, start);
}

export function advance(address: bigint, count: number): bigint {
  return BigInt.asUintN(64, address + BigInt(count));
}

/** The address of a buffer that the caller keeps alive. */
export function bufferAddress(buffer: ArrayBufferLike): bigint {
  let address = bufferAddresses.get(buffer);

  if (address === undefined) {
    address = Deno.UnsafePointer.value(Deno.UnsafePointer.of(new Uint8Array(buffer)));
    bufferAddresses.set(buffer, address);
  }

  return address;
}

export function checkRange(bytes: Uint8Array, start: number, end: number): void {
  if (!(start >= 0 && start <= end && end <= bytes.length)) {
    throw new RangeError(`Cannot use bytes ${start} to ${end} of an array of ${bytes.length}`);
  }
}
