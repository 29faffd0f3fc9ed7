/** A reliable channel as a pair of Web Streams, with back-pressure, each direction closing on its own. */

import { Holding } from "../src/base/budget.ts";
import { messageOf } from "../src/base/errors.ts";
import type { Delivery, ReliableChannel } from "../src/e3x/reliable_channel.ts";

/** How much is taken from the channel before the application asks for it, if memory is not short. */
const READ_AHEAD_BYTES = 64 * 1024;

/** A large write goes in by steps, so that it is never held twice over. */
const WRITE_STEP_BYTES = 256 * 1024;

export interface ChunkCodec<Chunk> {
  /** Writes the chunk. `room` settles when the channel takes more, and rejects if it has failed. */
  write(chunk: Chunk, room: () => Promise<void>): Promise<void>;

  /** Calls `emit` for each chunk that the delivery completes. Must copy what it keeps. Throwing resets the channel. */
  read(delivery: Delivery, emit: (chunk: Chunk) => void): void;

  discard?(): void;
}

export interface ChannelStreams<Chunk> {
  readonly readable: ReadableStream<Chunk>;

  /** Closing this stream settles once the other side has taken everything. */
  readonly writable: WritableStream<Chunk>;
}

export function byteCodec(channel: ReliableChannel): ChunkCodec<Uint8Array> {
  return {
    async write(bytes, room) {
      if (!(bytes instanceof Uint8Array)) throw new TypeError("Cannot write the chunk: it must be a Uint8Array");

      for (let start = 0; start < bytes.length; start += WRITE_STEP_BYTES) {
        if (!channel.write(bytes.subarray(start, start + WRITE_STEP_BYTES))) await room();
      }
    },

    read: ({ length, buffer }, emit) => void (length > 0 && emit(buffer.slice(0, length))),
  };
}

/** Settles when the peer accepts a channel that we opened. Aborting the signal resets the channel. */
export function accepted(channel: ReliableChannel, signal?: AbortSignal): Promise<void> {
  const { promise, resolve, reject } = Promise.withResolvers<void>();

  function onAbort(): void {
    reject(signal!.reason);
    channel.fail("cancelled");
  }

  channel.onAccept = resolve;
  channel.onClose = (error) => error ? reject(error) : resolve();
  if (signal?.aborted) onAbort();
  signal?.addEventListener("abort", onAbort);

  return promise.finally(() => signal?.removeEventListener("abort", onAbort));
}

/** Takes over the channel's callbacks. Cancelling or aborting either stream resets the channel. */
export function toWebStreams<Chunk>(channel: ReliableChannel, codec: ChunkCodec<Chunk>): ChannelStreams<Chunk> {
  const reader = readableOf(channel, codec);
  const writer = writableOf(channel, codec);

  channel.onClose = (error) => {
    if (error === undefined) return;

    codec.discard?.();
    reader.fail(error);
    writer.fail(error);
  };

  if (channel.error) channel.onClose(channel.error);
  return { readable: reader.stream, writable: writer.stream };
}

interface Half<Stream> {
  readonly stream: Stream;
  fail(error: Error): void;
}

function readableOf<Chunk>(channel: ReliableChannel, codec: ChunkCodec<Chunk>): Half<ReadableStream<Chunk>> {
  const memory = new Holding(channel.memory);
  let controller: ReadableStreamDefaultController<Chunk>;

  // Nothing more is taken from a channel that is done, but the stream is open until its queue has been read.
  let isDone = false;
  let isOpen = true;
  let chunkBytes = 0;

  function fail(error: unknown): void {
    if (isDone) return;

    controller.error(error);
    stop();
  }

  function stop(): void {
    isDone = true;
    isOpen = false;
    memory.close();
  }

  /** Counts what waits in the queue against the peer's budget, and returns it. */
  function countQueue(): number {
    const queuedBytes = READ_AHEAD_BYTES - controller.desiredSize!;

    memory.add(queuedBytes - memory.bytes);
    return queuedBytes;
  }

  /** An empty queue is always filled, since reading is what frees memory. */
  function wantsMore(): boolean {
    const queuedBytes = countQueue();
    return queuedBytes === 0 || (queuedBytes < READ_AHEAD_BYTES && memory.allows(READ_AHEAD_BYTES));
  }

  function pull(): void {
    for (let delivery; !isDone && wantsMore() && (delivery = channel.read());) {
      try {
        chunkBytes += delivery.length;
        codec.read(delivery, (chunk) => controller.enqueue(chunk));
      } catch (error) {
        fail(error);
        return channel.fail(messageOf(error));
      }

      channel.consume(delivery);
      isDone ||= delivery.isEnd;
    }

    // A stream that is closed is not pulled again, so closing any sooner would leave its queue counted.
    if (isOpen && countQueue() === 0 && isDone) {
      controller.close();
      stop();
    }
  }

  /** A chunk counts as the bytes that it came from, and as something even if that is none. */
  function size(): number {
    const bytes = Math.max(64, chunkBytes);
    chunkBytes = 0;
    return bytes;
  }

  const stream = new ReadableStream<Chunk>({
    start: (given) => void (controller = given),
    pull,
    cancel() {
      if (!isDone) channel.fail("the reader cancelled the stream");
      stop();
    },
  }, { highWaterMark: READ_AHEAD_BYTES, size });

  channel.onReadable = pull;
  return { stream, fail };
}

function writableOf<Chunk>(channel: ReliableChannel, codec: ChunkCodec<Chunk>): Half<WritableStream<Chunk>> {
  let controller: WritableStreamDefaultController;
  let waiter: PromiseWithResolvers<void> | undefined;

  function wait(): Promise<void> {
    if (channel.error) return Promise.reject(channel.error);

    waiter = Promise.withResolvers();
    return waiter.promise;
  }

  const stream = new WritableStream<Chunk>({
    start(given) {
      controller = given;

      // The sink's `abort` would wait for a write that is stuck behind a stalled reader.
      given.signal.addEventListener("abort", () => channel.fail("the writer aborted the stream"));
    },

    async write(chunk) {
      try {
        await codec.write(chunk, wait);
      } catch (error) {
        channel.fail("the writer failed");
        throw error;
      }
    },

    close() {
      channel.onWritable = () => {};
      channel.end();
      return wait();
    },
  });

  channel.onWritable = channel.onEndConsumed = () => waiter?.resolve();

  return {
    stream,
    fail(error) {
      waiter?.reject(error);
      controller.error(error);
    },
  };
}
