/** TCP connections to and from the programs whose traffic is tunnelled. */

import type { Address } from "../../../src/base/address.ts";
import type { Listener } from "../../../src/base/network.ts";

/** What `read` returns once the other side has finished writing. */
export const END_OF_STREAM = -1;

/**
 * A connection that is read and written without waiting, so that the system's buffers apply the back-pressure.
 * It reads nothing until asked. After `close`, `reset` or an error, `read` and `write` return 0 and no callback runs.
 */
export interface LocalSocket {
  readonly remote: Address;

  /** There may be more to read. Only certain to run if the latest `read` did not fill its array. */
  onReadable: () => void;

  /** There may be room to write. Only certain to run if the latest `write` did not take everything. */
  onWritable: () => void;

  /** The connection was reset or failed, and is closed. May run during `read` or `write`, or as it is set. */
  onError: (error: Error) => void;

  /** Returns how many bytes it stored, which is 0 if none are waiting, or END_OF_STREAM. */
  read(bytes: Uint8Array): number;

  /** Returns how many bytes it took. */
  write(bytes: Uint8Array): number;

  /** Ends the stream after what was written. Reading goes on. */
  end(): void;

  /** Lets go of the connection. What was written is still delivered. */
  close(): void;

  /** Breaks the connection off, so that the other side sees a failure and not an end. */
  reset(): void;
}

/** What a back end provides. Errors carry Node's `code`. */
export interface LocalTcp {
  dial(remote: Address, signal?: AbortSignal): Promise<LocalSocket>;
  listen(local: Address, onSocket: (socket: LocalSocket) => void): Listener | Promise<Listener>;
}
