/** The server side of TLS, on top of a TCP socket of ours. */

import { Duplex } from "node:stream";
import { createSecureContext, TLSSocket } from "node:tls";
import type { Address } from "../../../src/base/address.ts";
import type { ByteSocket } from "../../../src/base/network.ts";

/** Gives the function that answers TLS on an accepted socket. */
export function tlsAcceptor(pem: { cert: string; key: string }): (socket: ByteSocket) => ByteSocket {
  const secureContext = createSecureContext(pem);
  return (socket) => new TlsServerSocket(socket, (wire) => new TLSSocket(wire, { isServer: true, secureContext }));
}

/** `Deno.listenTls` cannot turn Nagle's algorithm off, which would add 40 ms to many round trips. */
class TlsServerSocket implements ByteSocket {
  readonly remote: Address;

  onOpen: ByteSocket["onOpen"] = () => {};
  onData: ByteSocket["onData"] = () => {};
  onDrain: ByteSocket["onDrain"] = () => {};
  onClose: ByteSocket["onClose"] = () => {};

  readonly #socket: ByteSocket;
  readonly #tls: TLSSocket;
  #isClosed = false;

  constructor(socket: ByteSocket, secure: (wire: Duplex) => TLSSocket) {
    const wire = new Duplex({
      read() {},
      write(bytes: Uint8Array, _encoding, done) {
        socket.write(bytes);
        done();
      },
    });

    this.remote = socket.remote;
    this.#socket = socket;
    this.#tls = secure(wire.on("error", this.#finish));

    this.#tls.on("data", (bytes: Uint8Array) => {
      // A Buffer's `slice` would not copy.
      if (!this.#isClosed) this.onData(new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length));
    });
    this.#tls.on("error", this.#finish).on("end", this.#finish);

    socket.onData = (bytes) => void wire.push(bytes.slice());
    socket.onDrain = () => this.queued === 0 && this.onDrain();
    socket.onClose = this.#finish;
  }

  get queued(): number {
    return this.#socket.queued + this.#tls.writableLength;
  }

  write(bytes: Uint8Array): void {
    if (!this.#isClosed) this.#tls.write(bytes.slice());
  }

  close(): void {
    this.#isClosed = true;
    this.#socket.close();
    this.#tls.destroy();
  }

  readonly #finish = (error?: Error): void => {
    if (this.#isClosed) return;

    this.close();
    this.onClose(error);
  };
}
