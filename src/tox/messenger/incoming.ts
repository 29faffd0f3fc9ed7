/** Receives one file: turns its pieces into a stream, and pauses the sender while the reader is behind. */

import { Holding, type Source } from "../../base/budget.ts";
import { dataView } from "../../base/bytes.ts";
import type { Clock } from "../../base/clock.ts";
import { MeshError } from "../../base/errors.ts";
import type { FriendConnection } from "../friends/types.ts";
import type { IncomingFile } from "./api.ts";
import { ByteQueue } from "./byte_queue.ts";
import { Control, Direction, PIECE_BYTES } from "./packets.ts";
import { type FileOffer, Transfer } from "./transfer.ts";

const PAUSE_ABOVE_BYTES = 4 * 1024 * 1024;
const RESUME_BELOW_BYTES = 1024 * 1024;

/** A paused sender still delivers what it had queued, which is at most 32,768 pieces. More means it ignores us. */
export const MAX_BUFFERED_BYTES = PAUSE_ABOVE_BYTES + 33_000 * PIECE_BYTES;

/** With less than this left for the friend's files, one is paused as soon as its reader is a chunk behind. */
const SPARE_BYTES = 64 * 1024 * 1024;

const MAX_CHUNK_BYTES = 256 * 1024;

export class IncomingTransfer extends Transfer implements IncomingFile {
  protected readonly direction = Direction.RECEIVING;

  readonly #clock: Clock;
  readonly #memory: Holding;
  readonly #unread = new ByteQueue();
  #isBackedUp = false;
  #failure: unknown;
  #wasTaken = false;

  /** This is set while the reader waits. */
  #wake: (() => void) | undefined;

  constructor(
    connection: FriendConnection,
    offer: FileOffer,
    { clock, memory }: { clock: Clock; memory: Source },
    onEnd: () => void,
  ) {
    super(connection, offer, onEnd);
    this.#clock = clock;
    this.#memory = new Holding(memory);
  }

  accept({ offset = 0 }: { offset?: number } = {}): ReadableStream<Uint8Array> {
    if (this.#wasTaken) throw new TypeError("Cannot accept a file twice");

    if (!Number.isSafeInteger(offset) || offset < 0 || (offset > 0 && offset >= (this.size ?? Infinity))) {
      throw new RangeError(`Cannot accept the file from offset ${offset}: that is not inside it`);
    }

    this.#wasTaken = true;
    this.position = offset;

    const argument = new Uint8Array(8);
    dataView(argument).setBigUint64(0, BigInt(offset));
    this.isAccepted = (offset === 0 || this.sendControl(Control.SEEK, argument)) && this.sendControl(Control.ACCEPT);

    if (this.isAccepted) this.update();
    else this.abort(new MeshError("RESET", "Cannot accept the file: the friend is not taking packets"));

    return new ReadableStream({
      pull: (controller) => this.#pull(controller),
      cancel: () => {
        this.#clear();
        this.cancel();
      },
    }, { highWaterMark: 0 });
  }

  /** Takes a piece, which is only lent. */
  handlePiece(bytes: Uint8Array): void {
    const piece = bytes.subarray(0, (this.size ?? Infinity) - this.position);

    this.#unread.push(piece);
    this.position += piece.length;

    const growth = this.#unread.capacity - this.#memory.bytes;
    const isHeld = growth <= 0 || this.#memory.take(growth) || this.#unread.length <= 2 * PIECE_BYTES;

    if (this.position === this.size || (piece.length < PIECE_BYTES && this.size === undefined)) {
      this.end();
    } else if (piece.length < PIECE_BYTES) {
      this.end(new MeshError("RESET", `The friend ended the file after ${this.position} of ${this.size} bytes`));
    } else if (this.#unread.length > MAX_BUFFERED_BYTES) {
      this.abort(new MeshError("RESET", "The friend went on sending a file that was paused"));
    } else if (!isHeld) {
      this.#clear();
      this.abort(new MeshError("RESET", "The friend sent more than there is memory for"));
    } else if (this.#unread.length > (this.#memory.allows(SPARE_BYTES) ? PAUSE_ABOVE_BYTES : MAX_CHUNK_BYTES)) {
      this.#isBackedUp = true;
      this.update();
    }

    this.#wakeReader();
  }

  override end(error?: unknown): void {
    if (!this.isOver) this.#failure = error;
    super.end(error);
    if (this.#unread.length === 0) this.#clear();
    this.#wakeReader();
  }

  protected override update(): void {
    super.update(this.#isBackedUp);
  }

  #clear(): void {
    this.#unread.clear();
    this.#memory.add(-this.#memory.bytes);
  }

  /** Pieces that arrive together become one chunk. */
  #wakeReader(): void {
    if (this.#wake) this.#clock.soon(this.#wake);
    this.#wake = undefined;
  }

  async #pull(controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> {
    if (this.#unread.length === 0 && !this.isOver) await new Promise<void>((resolve) => this.#wake = resolve);

    if (this.#unread.length === 0) {
      this.#clear();
      return this.#failure === undefined ? controller.close() : controller.error(this.#failure);
    }

    const chunk = this.#unread.take(MAX_CHUNK_BYTES);
    if (this.#unread.length < RESUME_BELOW_BYTES) this.#isBackedUp = false;

    if (this.#unread.length === 0 && (this.isOver || !this.#memory.allows(SPARE_BYTES))) this.#clear();

    this.update();
    controller.enqueue(chunk);
  }
}
