/** The server side of TLS, on top of a TCP socket of ours. */

import { Duplex } from "node:stream";
import { createSecureContext, type SecureContext, TLSSocket } from "node:tls";
import { BufferedSocket } from "../../../src/base/buffered_socket.ts";
import { NodeSocket } from "./node_tcp.ts";

/** Gives the function that answers TLS on an accepted socket. */
export function tlsAcceptor(pem: { cert: string; key: string }): (socket: BufferedSocket) => BufferedSocket {
  const secureContext = createSecureContext(pem);
  return (socket) => new BufferedSocket(new TlsServerSocket(socket, secureContext));
}

/** `Deno.listenTls` cannot turn Nagle's algorithm off, which would add 40 ms to many round trips. */
class TlsServerSocket extends NodeSocket {
  readonly #tcp: BufferedSocket;

  constructor(tcp: BufferedSocket, secureContext: SecureContext) {
    const wire = new Duplex({
      read() {},
      write(bytes: Uint8Array, _encoding, done) {
        tcp.write(bytes);
        done();
      },
    });

    super(tcp.remote, new TLSSocket(wire, { isServer: true, secureContext }));
    this.#tcp = tcp;

    wire.on("error", (error) => this.fail(error));
    tcp.onData = (bytes) => void wire.push(bytes.slice());
    tcp.onDrain = () => this.onWritable();
    tcp.onClose = (error) => error ? this.fail(error) : void wire.push(null);
  }

  override get queued(): number {
    return this.#tcp.queued + this.stream.writableLength;
  }

  /** It sends no closing alert, as that would wait for a handshake which a stranger may never finish. */
  protected override release(): void {
    this.#tcp.close();
    this.stream.destroy();
  }
}
