/** Lets a Tox relay and telehash listen on one TCP port. In both the client speaks first, so its first bytes decide. */

import type { BufferedSocket } from "../../src/base/buffered_socket.ts";
import type { Timer } from "../../src/base/clock.ts";
import type { Environment } from "../../src/base/environment.ts";
import { KEY_BYTES, type KeyPair } from "../../src/crypto/nacl.ts";
import { OFFER_BYTES, openOffer } from "../../src/tox/relay/handshake.ts";
import type { RelayServer } from "../../src/tox/relay/server.ts";
import type { TcpTransport } from "../tcp.ts";

const MAX_SILENT_CONNECTIONS = 256;
const SILENCE_LIMIT_MS = 10_000;

/** Gives each new connection to the relay, or else back to the transport. Returns a function that stops it. */
export function shareTcpPort(
  environment: Environment,
  tcp: TcpTransport,
  relay: RelayServer,
  keys: KeyPair,
): () => void {
  const silent = new Map<BufferedSocket, Timer>();

  function forget(socket: BufferedSocket): void {
    silent.get(socket)?.cancel();
    silent.delete(socket);
  }

  function shed(socket: BufferedSocket): void {
    forget(socket);
    socket.close();
  }

  function isRelayHandshake(bytes: Uint8Array): boolean {
    if (bytes.length !== KEY_BYTES + OFFER_BYTES) return false;

    const key = environment.nacl.sharedKey(bytes.subarray(0, KEY_BYTES), keys.secretKey);
    return key !== undefined && openOffer(environment, bytes.subarray(KEY_BYTES), key) !== undefined;
  }

  tcp.divert = (socket, acceptOther) => {
    const [oldest] = silent.keys();
    if (silent.size >= MAX_SILENT_CONNECTIONS) shed(oldest);

    silent.set(socket, environment.clock.after(SILENCE_LIMIT_MS, () => shed(socket)));
    socket.onClose = () => shed(socket);

    socket.onData = (bytes) => {
      forget(socket);

      // Whoever takes the connection replaces this, unless it refuses.
      socket.onData = () => {};
      if (isRelayHandshake(bytes)) relay.accept(socket);
      else acceptOther();

      socket.onData(bytes);
    };
  };

  return () => {
    tcp.divert = undefined;
    for (const socket of silent.keys()) shed(socket);
  };
}
