/** One direction of a `thtp` channel: a byte stream that holds one packet, whose body is the content. */

import { NO_BYTES } from "../../src/base/bytes.ts";
import { decodeHead, encodeHead, encodePacket, type Json } from "../../src/wire/lob.ts";

/** Common HTTP servers take a head of this size. */
export const MAX_HEAD_BYTES = 16 * 1024;

export const STATUSES_WITHOUT_CONTENT = [204, 205, 304];

const LENGTH_BYTES = 2;

/** The start of a message. Throws a RangeError if the other side would refuse it for its size. */
export function encodeMessageHead(head: Json): Uint8Array {
  const bytes = encodeHead(head);
  if (bytes.length <= MAX_HEAD_BYTES) return encodePacket(bytes);

  throw new RangeError(`Cannot send the headers: they have ${bytes.length} bytes, at most ${MAX_HEAD_BYTES} fit`);
}

export class MessageReader {
  readonly #reader: ReadableStreamDefaultReader<Uint8Array>;

  /** The bytes that were read from the channel and not yet passed on. */
  #held: Uint8Array;

  /** `start` is what came in the channel's open. */
  constructor(readable: ReadableStream<Uint8Array>, start: Uint8Array = NO_BYTES) {
    this.#reader = readable.getReader();
    this.#held = start;
  }

  get holdsBytes(): boolean {
    return this.#held.length > 0;
  }

  /** Rejects with a SyntaxError if the head is malformed, a RangeError if it is too long, or the channel's error. */
  async readHead(): Promise<Json> {
    const [high, low] = await this.#readExactly(LENGTH_BYTES);
    if ((high << 8 | low) > MAX_HEAD_BYTES) throw new RangeError(`its headers are over ${MAX_HEAD_BYTES} bytes`);

    const head = decodeHead(await this.#readExactly(high << 8 | low));
    if (head === undefined) throw new SyntaxError("its head is not a JSON object");
    return head;
  }

  async read(): Promise<Uint8Array | undefined> {
    const held = this.#held;
    this.#held = NO_BYTES;
    return held.length > 0 ? held : (await this.#reader.read()).value;
  }

  /** Resets the channel, unless the message has already arrived in full. */
  cancel(): void {
    this.#reader.cancel().catch(() => {});
  }

  async #readExactly(length: number): Promise<Uint8Array> {
    const bytes = new Uint8Array(length);

    for (let filled = 0; filled < length;) {
      const chunk = await this.read();
      if (chunk === undefined) throw new SyntaxError("it ends within its head");

      bytes.set(chunk.subarray(0, length - filled), filled);
      this.#held = chunk.subarray(length - filled);
      filled += chunk.length;
    }

    return bytes;
  }
}

/** Wraps a stream so that its failure is reported before its reader hears of it. */
export function watched(
  stream: ReadableStream<Uint8Array>,
  onError: (error: unknown) => void,
): ReadableStream<Uint8Array> {
  const reader = stream.getReader();
  reader.closed.catch(onError);

  return new ReadableStream({
    async pull(controller) {
      const { done, value } = await reader.read();
      if (done) controller.close();
      else controller.enqueue(value);
    },
    cancel: (reason) => reader.cancel(reason),
  }, { highWaterMark: 0 });
}
