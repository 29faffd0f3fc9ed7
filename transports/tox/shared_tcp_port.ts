/** Lets a Tox relay and telehash listen on one TCP port. In both the client speaks first, so its first bytes decide. */

import type { BufferedSocket } from "../../src/base/buffered_socket.ts";
import type { Timer } from "../../src/base/clock.ts";
import type { Environment } from "../../src/base/environment.ts";
import { KEY_BYTES, type KeyPair } from "../../src/crypto/nacl.ts";
import { OFFER_BYTES, openOffer } from "../../src/tox/relay/handshake.ts";
import type { RelayServer } from "../../src/tox/relay/server.ts";

const MAX_SILENT_CONNECTIONS = 256;
const SILENCE_LIMIT_MS = 10_000;

export class SharedTcpPort {
  readonly #environment: Environment;
  readonly #relay: { keys: KeyPair; server: RelayServer };
  readonly #silent = new Map<BufferedSocket, Timer>();

  constructor(environment: Environment, relay: { keys: KeyPair; server: RelayServer }) {
    this.#environment = environment;
    this.#relay = relay;
  }

  /** Gives a new connection to the relay, or else calls `acceptOther`. */
  sort(socket: BufferedSocket, acceptOther: () => void): void {
    const [oldest] = this.#silent.keys();
    if (this.#silent.size >= MAX_SILENT_CONNECTIONS) this.#shed(oldest);

    this.#silent.set(socket, this.#environment.clock.after(SILENCE_LIMIT_MS, () => this.#shed(socket)));
    socket.onClose = () => this.#shed(socket);

    socket.onData = (bytes) => {
      this.#forget(socket);

      // Whoever takes the connection replaces this, unless it refuses.
      socket.onData = () => {};
      if (this.#isRelayHandshake(bytes)) this.#relay.server.accept(socket);
      else acceptOther();

      socket.onData(bytes);
    };
  }

  close(): void {
    for (const socket of this.#silent.keys()) this.#shed(socket);
  }

  #isRelayHandshake(bytes: Uint8Array): boolean {
    if (bytes.length !== KEY_BYTES + OFFER_BYTES) return false;

    const key = this.#environment.nacl.sharedKey(bytes.subarray(0, KEY_BYTES), this.#relay.keys.secretKey);
    return key !== undefined && openOffer(this.#environment, bytes.subarray(KEY_BYTES), key) !== undefined;
  }

  #forget(socket: BufferedSocket): void {
    this.#silent.get(socket)?.cancel();
    this.#silent.delete(socket);
  }

  #shed(socket: BufferedSocket): void {
    this.#forget(socket);
    socket.close();
  }
}
