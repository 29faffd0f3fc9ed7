/** Hands each net_crypto packet, from UDP or a relay, to its connection. */

import type { Address } from "../../base/address.ts";
import { equalBytes } from "../../base/bytes.ts";
import { Kind, type ToxContext } from "../context.ts";
import type { RelayOrigin, RelayPool } from "../relay_pool.ts";
import type { SharedKeys } from "../shared_keys.ts";
import { type ConnectionListener, CryptoConnection } from "./connection.ts";
import { Handshakes, type PeerKeys } from "./handshake.ts";

export interface Gate {
  isWelcome(publicKey: Uint8Array): boolean;

  /** The connection to a welcome peer that has proved its keys, made if need be. */
  connectionFor(peer: PeerKeys): CryptoConnection | undefined;
}

export class NetCrypto {
  readonly #context: ToxContext;
  readonly #relays: RelayPool;
  readonly #gate: Gate;
  readonly #handshakes: Handshakes;
  readonly #connections = new Set<CryptoConnection>();

  /** Packets come in runs, so the connection that took the last one is tried first. */
  #latest: CryptoConnection | undefined;

  constructor(context: ToxContext, options: { keys: SharedKeys; relays: RelayPool; gate: Gate }) {
    this.#context = context;
    this.#relays = options.relays;
    this.#gate = options.gate;
    this.#handshakes = new Handshakes(context, options.keys);
  }

  connect(peer: PeerKeys, listener: ConnectionListener): CryptoConnection {
    const onClose = () => this.#connections.delete(connection);
    const services = { context: this.#context, handshakes: this.#handshakes, relays: this.#relays, onClose };
    const connection: CryptoConnection = new CryptoConnection(services, peer, listener);

    this.#connections.add(connection);
    return connection;
  }

  /** Returns false if the packet is not genuine; it is then unchanged. */
  receive(origin: Address | RelayOrigin, packet: Uint8Array): boolean {
    switch (packet[0]) {
      case Kind.data:
      case Kind.cookieResponse:
        return this.#deliver(origin, packet);
      case Kind.cookieRequest:
        return this.#answerCookieRequest(origin, packet);
      case Kind.handshake:
        return this.#receiveHandshake(origin, packet);
      default:
        return false;
    }
  }

  #deliver(origin: Address | RelayOrigin, packet: Uint8Array): boolean {
    const latest = this.#latest;
    if (latest !== undefined && this.#connections.has(latest) && offer(latest, origin, packet)) return true;

    for (const connection of this.#connections) {
      if (connection === latest || !offer(connection, origin, packet)) continue;

      this.#latest = connection;
      return true;
    }

    return false;
  }

  #answerCookieRequest(origin: Address | RelayOrigin, packet: Uint8Array): boolean {
    const response = this.#handshakes.answerCookieRequest(packet);
    if (response === undefined) return false;

    if ("relay" in origin) origin.reply(response);
    else this.#context.send(origin, response);
    return true;
  }

  #receiveHandshake(origin: Address | RelayOrigin, packet: Uint8Array): boolean {
    const handshake = this.#handshakes.openHandshake(packet, (publicKey) => this.#gate.isWelcome(publicKey));
    if (handshake === undefined || ("relay" in origin && !equalBytes(origin.dhtKey, handshake.dhtKey))) return false;

    const connection = this.#gate.connectionFor(handshake);
    if (connection === undefined) return false;

    if ("relay" in origin) connection.routes.relays.addRelays([origin.relay]);
    else if (connection.session === undefined) connection.routes.add(origin);

    connection.receiveHandshake(handshake);
    return true;
  }
}

function offer(connection: CryptoConnection, origin: Address | RelayOrigin, packet: Uint8Array): boolean {
  const isRelayed = "relay" in origin;
  if (!(isRelayed ? equalBytes(origin.dhtKey, connection.peer.dhtKey) : connection.routes.has(origin))) return false;

  if (packet[0] === Kind.cookieResponse) return connection.receiveCookie(packet);
  return connection.receiveData(packet, isRelayed ? undefined : origin);
}
