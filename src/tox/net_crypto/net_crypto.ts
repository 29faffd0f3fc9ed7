/** Hands each net_crypto packet, from UDP or a relay, to its connection. */

import type { Address } from "../../base/address.ts";
import { encodeHex, equalBytes } from "../../base/bytes.ts";
import { Kind, type ToxContext } from "../context.ts";
import type { RelayOrigin } from "../relay_pool.ts";
import type { CryptoConnection } from "./connection.ts";
import type { Handshakes } from "./handshake.ts";

/** The holder of a long-term key that may connect. */
export interface WelcomePeer {
  readonly connection: CryptoConnection | undefined;

  /** Gives the connection to the run that has proved this DHT key, made if need be. */
  useDhtKey(dhtKey: Uint8Array): CryptoConnection | undefined;
}

export class NetCrypto {
  readonly #context: ToxContext;
  readonly #handshakes: Handshakes;
  readonly #peers: ReadonlyMap<string, WelcomePeer>;

  /** Packets come in runs, so the peer that took the last one is tried first. */
  #latest: WelcomePeer | undefined;

  /** `peers` goes by long-term keys in hexadecimal, and its owner keeps it up to date. */
  constructor(context: ToxContext, handshakes: Handshakes, peers: ReadonlyMap<string, WelcomePeer>) {
    this.#context = context;
    this.#handshakes = handshakes;
    this.#peers = peers;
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
    if (offer(this.#latest?.connection, origin, packet)) return true;

    for (const peer of this.#peers.values()) {
      if (peer === this.#latest || !offer(peer.connection, origin, packet)) continue;

      this.#latest = peer;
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
    const handshake = this.#handshakes.openHandshake(packet, (publicKey) => this.#peers.has(encodeHex(publicKey)));
    if (handshake === undefined || ("relay" in origin && !equalBytes(origin.dhtKey, handshake.dhtKey))) return false;

    const connection = this.#peers.get(encodeHex(handshake.publicKey))?.useDhtKey(handshake.dhtKey);
    if (connection === undefined) return false;

    if ("relay" in origin) connection.routes.relays.addRelays([origin.relay]);
    else if (connection.session === undefined) connection.routes.add(origin);

    connection.receiveHandshake(handshake);
    return true;
  }
}

function offer(connection: CryptoConnection | undefined, origin: Address | RelayOrigin, packet: Uint8Array): boolean {
  if (connection === undefined) return false;

  const isRelayed = "relay" in origin;
  if (!(isRelayed ? equalBytes(origin.dhtKey, connection.peer.dhtKey) : connection.routes.has(origin))) return false;

  if (packet[0] === Kind.cookieResponse) return connection.receiveCookie(packet);
  return connection.receiveData(packet, isRelayed ? undefined : origin);
}
