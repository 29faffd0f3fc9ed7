/** Sends one file: reads its stream only as fast as the connection takes the pieces. */

import { concatBytes, dataView, NO_BYTES } from "../../base/bytes.ts";
import type { FriendConnection } from "../friends/types.ts";
import type { FileToSend } from "./api.ts";
import { Control, Direction, Packet, PIECE_BYTES } from "./packets.ts";
import { type FileOffer, Transfer } from "./transfer.ts";

export class OutgoingTransfer extends Transfer {
  protected readonly direction = Direction.SENDING;

  readonly #source: FileToSend["source"];
  readonly #header: Uint8Array;
  #reader: ReadableStreamDefaultReader<Uint8Array> | undefined;
  #isReading = false;
  #sourceHasEnded = false;

  /** What is read and not yet sent: the end of one chunk, too short for a piece, and what is left of the next. */
  #carried = NO_BYTES;
  #chunk = NO_BYTES;

  /** How much of a stream that cannot seek is still to be thrown away. */
  #bytesToSkip = 0;
  #lastPacketNumber: number | undefined;

  constructor(connection: FriendConnection, offer: FileOffer, source: FileToSend["source"], onEnd: () => void) {
    super(connection, offer, onEnd);
    this.#source = source;
    this.#header = Uint8Array.of(Packet.FILE_DATA, offer.number);
    if (typeof source !== "function") this.#reader = source.getReader();
  }

  override handleControl(control: number, argument: Uint8Array): void {
    if (!this.isAccepted && control === Control.SEEK && argument.length === 8) {
      const offset = Number(dataView(argument).getBigUint64(0));
      if (offset < (this.size ?? Number.MAX_SAFE_INTEGER)) this.position = offset;
    } else if (!this.isAccepted && control === Control.ACCEPT) {
      this.isAccepted = true;
      if (this.#reader) this.#bytesToSkip = this.position;
      this.update();
    } else {
      super.handleControl(control, argument);
    }
  }

  /** Sends at most this many pieces, and notices when the last one has arrived. */
  advance(pieces: number): void {
    if (this.#lastPacketNumber !== undefined) {
      if (this.connection.isAcknowledged(this.#lastPacketNumber)) this.end();
      return;
    }

    if (!this.isAccepted || this.isPaused || this.isOver) return;

    let sent = 0;
    while (sent < pieces && this.#sendPiece()) sent++;
  }

  override end(error?: unknown): void {
    super.end(error);
    this.#carried = this.#chunk = NO_BYTES;
    this.#releaseSource();
  }

  protected override update(): void {
    super.update();
    this.advance(this.connection.room);
  }

  /** Returns false when no further piece can follow now. */
  #sendPiece(): boolean {
    const wanted = Math.min(PIECE_BYTES, (this.size ?? Infinity) - this.position);
    const available = this.#carried.length + this.#chunk.length;

    // A short piece would end the transfer, so it waits for more.
    if (available < wanted && !this.#sourceHasEnded) {
      this.#read();
      return false;
    }

    if (available < wanted && this.size !== undefined) {
      this.abort(
        new RangeError(`Cannot send the file: it ended after ${this.position + available} of ${this.size} bytes`),
      );
      return false;
    }

    const taken = this.#chunk.subarray(0, wanted - this.#carried.length);
    const piece = this.#carried.length === 0 ? taken : concatBytes(this.#carried, taken);
    const packetNumber = this.connection.sendLossless(this.#header, piece);
    if (packetNumber === undefined) return false;

    this.#carried = NO_BYTES;
    this.#chunk = this.#chunk.subarray(taken.length);
    this.position += piece.length;
    if (piece.length === PIECE_BYTES && this.position !== this.size) return true;

    this.#lastPacketNumber = packetNumber;
    return false;
  }

  async #read(): Promise<void> {
    if (this.#isReading) return;

    this.#isReading = true;
    this.#carried = concatBytes(this.#carried, this.#chunk);
    this.#chunk = NO_BYTES;

    try {
      if (typeof this.#source === "function") this.#reader ??= (await this.#source(this.position)).getReader();
      if (this.isOver) return this.#releaseSource();

      const chunk = (await this.#reader?.read())?.value;
      if (chunk && !(chunk instanceof Uint8Array)) {
        throw new TypeError("Cannot send the file: its chunks must be bytes");
      }

      this.#sourceHasEnded = chunk === undefined;
      this.#chunk = chunk?.subarray(this.#bytesToSkip) ?? NO_BYTES;
      this.#bytesToSkip = Math.max(0, this.#bytesToSkip - (chunk?.length ?? 0));
    } catch (error) {
      return this.abort(error ?? new Error("Cannot send the file: its stream failed"));
    }

    this.#isReading = false;
    this.advance(this.connection.room);
  }

  #releaseSource(): void {
    // A source that has failed rejects this too, and that failure has been reported already.
    this.#reader?.cancel().catch(() => {});
  }
}
