import { NO_BYTES } from "../../base/bytes.ts";

/** Bytes that wait for a reader, in one array that is used again: an array for each piece swells the heap. */
export class ByteQueue {
  #bytes = NO_BYTES;
  #start = 0;
  #end = 0;

  get length(): number {
    return this.#end - this.#start;
  }

  get capacity(): number {
    return this.#bytes.length;
  }

  push(bytes: Uint8Array): void {
    if (this.#end + bytes.length > this.#bytes.length) this.#makeRoom(this.length + bytes.length);

    this.#bytes.set(bytes, this.#end);
    this.#end += bytes.length;
  }

  /** Removes at most this many bytes, and gives a copy of them. */
  take(limit: number): Uint8Array {
    const taken = this.#bytes.slice(this.#start, Math.min(this.#end, this.#start + limit));
    this.#start += taken.length;
    return taken;
  }

  clear(): void {
    this.#bytes = NO_BYTES;
    this.#start = this.#end = 0;
  }

  /** Leaves at least a third free, so that moving the content stays rare. */
  #makeRoom(needed: number): void {
    const content = this.#bytes.subarray(this.#start, this.#end);
    if (this.#bytes.length < 1.5 * needed) this.#bytes = new Uint8Array(2 * needed);

    this.#bytes.set(content);
    this.#start = 0;
    this.#end = content.length;
  }
}
