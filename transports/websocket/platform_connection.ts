/** A WebSocket client on the standard `WebSocket` class, which is all that a browser has. */

import { messageOf } from "../../src/base/errors.ts";
import { forEachPacket } from "../../src/base/network.ts";
import { Connection, MAX_RECEIVED_PACKET_BYTES } from "../connections/connection.ts";

export class PlatformWebSocket extends Connection {
  protected socket: WebSocket | undefined;

  #early: Uint8Array<ArrayBuffer>[] = [];
  #earlyBytes = 0;

  constructor(url: URL) {
    super();
    try {
      this.#open(url);
    } catch (error) {
      // A page that came by https may not dial ws, for one.
      queueMicrotask(() => this.end(new Error(messageOf(error))));
    }
  }

  get queued(): number {
    return (this.socket?.bufferedAmount ?? 0) + this.#earlyBytes;
  }

  send(bytes: Uint8Array, size: number): void {
    forEachPacket(bytes, size, (packet) => {
      const copy = packet.slice();
      if (this.socket?.readyState === WebSocket.OPEN) return this.socket.send(copy);

      this.#early.push(copy);
      this.#earlyBytes += copy.length;
    });
  }

  #open(url: URL): void {
    const socket = this.socket = new WebSocket(url);
    socket.binaryType = "arraybuffer";

    socket.onopen = () => {
      for (const packet of this.#early) socket.send(packet);
      this.#early = [];
      this.#earlyBytes = 0;
    };

    socket.onmessage = ({ data }) => {
      const isPacket = data instanceof ArrayBuffer && data.byteLength <= MAX_RECEIVED_PACKET_BYTES;

      if (!isPacket) this.end(new Error("a message is no packet"));
      else if (!this.isClosed) this.onPacket(new Uint8Array(data));
    };

    // Browsers keep the cause from scripts.
    socket.onerror = () => this.end(new Error("the connection failed"));
    socket.onclose = () => this.end();
  }
}
