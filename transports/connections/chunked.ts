/** Packets on TCP or TLS ("Packet Chunking"). */

import type { BufferedSocket } from "../../src/base/buffered_socket.ts";
import { concatBytes } from "../../src/base/bytes.ts";
import { forEachPacket } from "../../src/base/network.ts";
import { ChunkReader, encodeChunks } from "../../src/wire/chunking.ts";
import { Connection, MAX_RECEIVED_PACKET_BYTES } from "./connection.ts";

/** This is room for the largest packet, its length bytes, and the acknowledgements of a peer that sends them. */
const MAX_BYTES_WITHOUT_PACKET = 16 * MAX_RECEIVED_PACKET_BYTES;

const ACK = Uint8Array.of(0);

export class ChunkedConnection extends Connection {
  protected readonly socket: BufferedSocket;
  #hasSent = false;

  /**
   * With `acknowledgesPlain`, packets without a cloak are acknowledged, though never to a stranger, who must hear
   * nothing. telehash-js leaves Nagle's algorithm on, and would otherwise wait 40 ms for TCP's ack before each write.
   */
  constructor(socket: BufferedSocket, { acknowledgesPlain = false } = {}) {
    super();
    let bytesWithoutPacket = 0;
    let isPlain = false;

    const reader = new ChunkReader(MAX_RECEIVED_PACKET_BYTES, {
      onPacket: (packet) => {
        bytesWithoutPacket = 0;
        isPlain = packet[0] === 0;
        if (!this.isClosed) this.onPacket(packet);
      },
      onOversized: () => this.end(new Error("a packet is too large")),
    });

    this.socket = socket;
    socket.onClose = (error) => this.onClose(error);

    socket.onData = (bytes) => {
      bytesWithoutPacket += bytes.length;
      reader.push(bytes);
      if (bytesWithoutPacket > MAX_BYTES_WITHOUT_PACKET) this.end(new Error("it carries no packets"));
      if (acknowledgesPlain && isPlain && this.#hasSent && !this.isClosed && socket.queued === 0) socket.write(ACK);
    };
  }

  get queued(): number {
    return this.socket.queued;
  }

  send(bytes: Uint8Array, size: number): void {
    this.#hasSent = true;

    const encoded: Uint8Array[] = [];
    forEachPacket(bytes, size, (packet) => encoded.push(encodeChunks(packet)));
    this.socket.write(encoded.length === 1 ? encoded[0] : concatBytes(...encoded));
  }
}
