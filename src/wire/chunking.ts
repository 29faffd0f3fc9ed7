/** Packets on a byte stream ("Packet Chunking"): fragments behind a length byte, and a zero to end each packet. */

/** A chunk's size includes its length byte. */
export const MAX_CHUNK_BYTES = 256;

export function encodeChunks(packet: Uint8Array, chunkBytes = MAX_CHUNK_BYTES): Uint8Array {
  if (chunkBytes < 2 || chunkBytes > MAX_CHUNK_BYTES) {
    throw new RangeError(`Cannot cut chunks of ${chunkBytes} bytes: the size must be from 2 to ${MAX_CHUNK_BYTES}`);
  }

  const fragmentBytes = chunkBytes - 1;
  const stream = new Uint8Array(packet.length + Math.ceil(packet.length / fragmentBytes) + 1);

  for (let start = 0, offset = 0; start < packet.length; start += fragmentBytes, offset += chunkBytes) {
    const fragment = packet.subarray(start, start + fragmentBytes);
    stream[offset] = fragment.length;
    stream.set(fragment, offset + 1);
  }

  return stream;
}

export interface ChunkListener {
  /** Takes a whole packet, which is lent until the call returns. */
  onPacket(packet: Uint8Array): void;

  /** A packet went past the limit, and was skipped. */
  onOversized?(): void;

  /** Runs for a zero outside any packet, which is an acknowledgement or a keepalive. */
  onAck?(): void;
}

/** Puts packets together again, however the stream was cut. */
export class ChunkReader {
  readonly #listener: ChunkListener;
  readonly #packet: Uint8Array;

  /** The length may pass the buffer's size, as the excess is counted but not kept. */
  #length = 0;
  #missingFromChunk = 0;

  constructor(maxPacketBytes: number, listener: ChunkListener) {
    this.#packet = new Uint8Array(maxPacketBytes);
    this.#listener = listener;
  }

  push(bytes: Uint8Array): void {
    for (let offset = 0; offset < bytes.length;) {
      if (this.#missingFromChunk === 0) {
        this.#missingFromChunk = bytes[offset++];
        if (this.#missingFromChunk === 0) this.#endPacket();
        continue;
      }

      const fragment = bytes.subarray(offset, offset + this.#missingFromChunk);
      if (this.#length + fragment.length <= this.#packet.length) this.#packet.set(fragment, this.#length);

      offset += fragment.length;
      this.#length += fragment.length;
      this.#missingFromChunk -= fragment.length;
    }
  }

  #endPacket(): void {
    const length = this.#length;
    this.#length = 0;

    if (length === 0) this.#listener.onAck?.();
    else if (length > this.#packet.length) this.#listener.onOversized?.();
    else this.#listener.onPacket(this.#packet.subarray(0, length));
  }
}
