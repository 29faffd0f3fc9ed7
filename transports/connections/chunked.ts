/** Packets on TCP or TLS ("Packet Chunking"). Chunks are not acknowledged, since a stranger must hear nothing. */

import { concatBytes } from "../../src/bytes.ts";
import { type ByteSocket, forEachPacket } from "../../src/network.ts";
import { ChunkReader, encodeChunks } from "../../src/wire/chunking.ts";
import { type Connection, MAX_RECEIVED_PACKET_BYTES } from "./connection.ts";

/** Room for the largest packet, its length bytes, and the acknowledgements of a peer that sends them. */
const MAX_BYTES_WITHOUT_PACKET = 16 * MAX_RECEIVED_PACKET_BYTES;

export class ChunkedConnection implements Connection {
  onPacket: Connection["onPacket"] = () => {};
  onClose: Connection["onClose"] = () => {};

  readonly #socket: ByteSocket;
  #isClosed = false;

  constructor(socket: ByteSocket) {
    let bytesWithoutPacket = 0;

    const reader = new ChunkReader(MAX_RECEIVED_PACKET_BYTES, {
      onPacket: (packet) => {
        bytesWithoutPacket = 0;
        if (!this.#isClosed) this.onPacket(packet);
      },
      onOversized: () => this.#fail("a packet is too large"),
    });

    this.#socket = socket;
    socket.onClose = (error) => this.onClose(error);

    socket.onData = (bytes) => {
      bytesWithoutPacket += bytes.length;
      reader.push(bytes);
      if (bytesWithoutPacket > MAX_BYTES_WITHOUT_PACKET) this.#fail("it carries no packets");
    };
  }

  get queued(): number {
    return this.#socket.queued;
  }

  send(bytes: Uint8Array, size: number): void {
    const encoded: Uint8Array[] = [];
    forEachPacket(bytes, size, (packet) => encoded.push(encodeChunks(packet)));
    this.#socket.write(encoded.length === 1 ? encoded[0] : concatBytes(...encoded));
  }

  close(): void {
    this.#isClosed = true;
    this.#socket.close();
  }

  #fail(reason: string): void {
    if (this.#isClosed) return;

    this.close();
    this.onClose(new Error(reason));
  }
}
