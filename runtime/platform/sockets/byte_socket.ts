/** The `ByteSocket` of the protocols, over a TCP or TLS connection of Deno's. */

import type { Address } from "../../../src/base/address.ts";
import { concatBytes } from "../../../src/base/bytes.ts";
import type { ByteSocket } from "../../../src/base/network.ts";
import { ReadBuffer } from "./read_buffer.ts";

const MAX_JOINED_WRITES = 1024;

export class DenoByteSocket implements ByteSocket {
  readonly remote: Address;
  queued = 0;

  onOpen: ByteSocket["onOpen"] = () => {};
  onData: ByteSocket["onData"] = () => {};
  onDrain: ByteSocket["onDrain"] = () => {};
  onClose: ByteSocket["onClose"] = () => {};

  readonly #closing = new AbortController();
  #connection: Deno.Conn | undefined;
  #waiting: Uint8Array[] = [];
  #isWriting = false;

  /** Takes an accepted connection, or a function that dials one and gives up when its signal aborts. */
  constructor(remote: Address, source: Deno.Conn | ((signal: AbortSignal) => Promise<Deno.Conn>)) {
    this.remote = remote;

    if (typeof source === "function") this.#dial(source);
    else this.#read(this.#connection = source);
  }

  write(bytes: Uint8Array): void {
    if (this.#isClosed || bytes.length === 0) return;

    this.#waiting.push(new Uint8Array(bytes));
    this.queued += bytes.length;
    this.#flush();
  }

  close(): void {
    if (this.#isClosed) return;

    this.#closing.abort();
    this.#waiting = [];
    this.#connection?.close();
  }

  get #isClosed(): boolean {
    return this.#closing.signal.aborted;
  }

  async #dial(dial: (signal: AbortSignal) => Promise<Deno.Conn>): Promise<void> {
    const connection = await Promise.try(dial, this.#closing.signal).catch(this.#finish);
    if (!connection) return;
    if (this.#isClosed) return connection.close();

    this.#connection = connection;
    this.#flush();
    this.onOpen();
    await this.#read(connection);
  }

  async #read(connection: Deno.Conn): Promise<void> {
    const buffer = new ReadBuffer();

    try {
      while (!this.#isClosed) {
        const count = await connection.read(buffer.bytes).catch(this.#finish);
        if (typeof count !== "number" || this.#isClosed) return this.#finish();

        this.onData(buffer.bytes.subarray(0, count));
        buffer.adapt(count);
      }
    } finally {
      buffer.shrink();
    }
  }

  async #flush(): Promise<void> {
    if (this.#isWriting || this.#connection === undefined || this.queued === 0) return;
    this.#isWriting = true;

    while (this.#waiting.length > 0) {
      const pieces = this.#waiting.splice(0, MAX_JOINED_WRITES);
      let bytes = pieces.length === 1 ? pieces[0] : concatBytes(...pieces);

      while (bytes.length > 0) {
        const count = await this.#connection.write(bytes).catch(this.#finish);
        if (typeof count !== "number" || this.#isClosed) return;

        this.queued -= count;
        bytes = bytes.subarray(count);
      }
    }

    this.#isWriting = false;
    this.onDrain();
  }

  readonly #finish = (error?: Error): void => {
    if (this.#isClosed) return;

    this.close();
    this.onClose(error);
  };
}
