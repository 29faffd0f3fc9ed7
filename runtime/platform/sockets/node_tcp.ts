/** Local TCP through `node:net`, because Deno's own connections cannot be reset. */

import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import { type Address, canonicalIp, isIpv6 } from "../../../src/base/address.ts";
import type { Listener } from "../../../src/base/network.ts";
import { END_OF_STREAM, type LocalSocket } from "./local_socket.ts";

const SOCKET_OPTIONS = { allowHalfOpen: true, noDelay: true };

export async function dial(remote: Address, signal?: AbortSignal): Promise<LocalSocket> {
  signal?.throwIfAborted();

  const socket = connect({ host: remote.ip, port: remote.port, ...SOCKET_OPTIONS });
  const wrapped = new NodeSocket(socket, remote);

  try {
    await once(socket, "connect", { signal });
    return wrapped;
  } catch (error) {
    socket.destroy();
    throw signal?.aborted ? signal.reason : error;
  }
}

export async function listen({ ip, port }: Address, onSocket: (socket: LocalSocket) => void): Promise<Listener> {
  const server = createServer(SOCKET_OPTIONS, (socket) => {
    const remote = { ip: canonicalIp(socket.remoteAddress ?? "") ?? ip, port: socket.remotePort ?? 0 };
    onSocket(new NodeSocket(socket, remote));
  });

  await once(server.listen({ host: ip, port, ipv6Only: isIpv6(ip) }), "listening");

  // One failed accept is no reason to stop listening.
  server.on("error", () => {});

  return { local: { ip, port: (server.address() as AddressInfo).port }, close: () => void server.close() };
}

class NodeSocket implements LocalSocket {
  readonly remote: Address;
  onReadable: LocalSocket["onReadable"] = () => {};
  onWritable: LocalSocket["onWritable"] = () => {};

  readonly #socket: Socket;
  #onError: LocalSocket["onError"] = () => {};
  #failure: Error | undefined;
  #isClosed = false;

  constructor(socket: Socket, remote: Address) {
    this.remote = remote;
    this.#socket = socket;

    socket.on("readable", () => this.#isClosed || this.onReadable());
    socket.on("end", () => this.#isClosed || this.onReadable());
    socket.on("drain", () => this.#isClosed || this.onWritable());

    socket.on("error", (error) => {
      if (this.#isClosed) return;

      this.#isClosed = true;
      this.#failure = error;
      this.#onError(error);
    });
  }

  /** A failure that came before the handler is reported to it at once. */
  set onError(handler: LocalSocket["onError"]) {
    this.#onError = handler;
    if (this.#failure) handler(this.#failure);
  }

  read(bytes: Uint8Array): number {
    if (this.#isClosed) return 0;
    if (this.#socket.readableEnded) return END_OF_STREAM;

    let count = 0;

    // Only a read that finds nothing makes the stream announce what comes next, be it bytes or the end.
    while (count < bytes.length) {
      const size = Math.min(bytes.length - count, this.#socket.readableLength || 1);
      const chunk: Uint8Array | null = this.#socket.read(size);
      if (chunk === null) break;

      bytes.set(chunk, count);
      count += chunk.length;
    }

    return count;
  }

  write(bytes: Uint8Array): number {
    if (this.#isClosed || this.#socket.writableNeedDrain) return 0;

    this.#socket.write(new Uint8Array(bytes));
    return bytes.length;
  }

  end(): void {
    if (!this.#isClosed) this.#socket.end();
  }

  close(): void {
    if (!this.#isClosed) this.#socket.destroySoon();
    this.#isClosed = true;
  }

  reset(): void {
    if (!this.#isClosed && !this.#socket.destroyed) this.#socket.resetAndDestroy();
    this.#isClosed = true;
  }
}
