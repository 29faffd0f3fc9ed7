/**
 * Finds a board's packets and acks among whatever else is on its line: boot text, noise and damaged frames.
 *
 * Plain chunking cannot, as any byte is a valid length. A board keeps to a stricter form that can be checked as it
 * arrives: its packets start with a zero and fill at least one chunk, and every chunk but the last is full.
 */

const FULL_CHUNK_DATA_BYTES = 63;
export const MAX_SERIAL_PACKET_BYTES = 1500;

export interface BoardListener {
  /** The packet is lent until the call returns. Nothing has checked its content. */
  onPacket(packet: Uint8Array): void;

  onAck(): void;

  onDamage(): void;
}

export class BoardReader {
  readonly #listener: BoardListener;
  readonly #packet = new Uint8Array(MAX_SERIAL_PACKET_BYTES);
  #length = 0;
  #missingFromChunk = 0;

  constructor(listener: BoardListener) {
    this.#listener = listener;
  }

  get isInsidePacket(): boolean {
    return this.#length > 0;
  }

  push(bytes: Uint8Array): void {
    for (const byte of bytes) this.#take(byte);
  }

  /** Ends the packet in hand, when the line has gone quiet. One that lacks only its terminator is delivered. */
  flush(): void {
    const length = this.#length;
    const isWhole = this.#missingFromChunk === 0;
    this.#length = 0;
    this.#missingFromChunk = 0;

    if (length === 0) return;
    if (isWhole) this.#listener.onPacket(this.#packet.subarray(0, length));
    else this.#listener.onDamage();
  }

  #take(byte: number): void {
    if (this.#length === 0) return this.#takeBetweenPackets(byte);

    if (this.#missingFromChunk > 0) {
      this.#packet[this.#length++] = byte;
      this.#missingFromChunk--;
      return;
    }

    const canGoOn = this.#length % FULL_CHUNK_DATA_BYTES === 0 && byte <= FULL_CHUNK_DATA_BYTES &&
      this.#length + byte <= this.#packet.length;

    if (byte > 0 && canGoOn) {
      this.#missingFromChunk = byte;
      return;
    }

    // Anything but a zero means that the terminator was lost, and this byte may start the next packet.
    this.flush();
    if (byte > 0) this.#takeBetweenPackets(byte);
  }

  #takeBetweenPackets(byte: number): void {
    if (byte !== 0) {
      this.#missingFromChunk = byte === FULL_CHUNK_DATA_BYTES ? byte : 0;
    } else if (this.#missingFromChunk === 0) {
      this.#listener.onAck();
    } else {
      this.#packet[this.#length++] = 0;
      this.#missingFromChunk--;
    }
  }
}
