/** One connection to a TCP relay (specification: "TCP client"). */

import { type Address, formatAddress } from "../../base/address.ts";
import type { BufferedSocket } from "../../base/buffered_socket.ts";
import { concatBytes, encodeHex } from "../../base/bytes.ts";
import type { Timer } from "../../base/clock.ts";
import type { Drops } from "../../base/drops.ts";
import type { Environment } from "../../base/environment.ts";
import { messageOf } from "../../base/errors.ts";
import type { Network } from "../../base/network.ts";
import { KEY_BYTES, type KeyPair } from "../../crypto/nacl.ts";
import { FIRST_ROUTE_ID, Frame, MAX_OOB_BYTES } from "./frames.ts";
import { HandshakeHalf, OFFER_BYTES, openOffer, type SessionKeys } from "./handshake.ts";
import { askProxy, type Dialogue, DialogueReader, type Proxy } from "./proxy.ts";
import { ReadWindow } from "./read_window.ts";
import { RelaySession, type SessionFault } from "./session.ts";

const CONNECT_TIMEOUT_MS = 10_000;

const FAULT_MESSAGES: Record<SessionFault, string> = {
  relay_bad_frame: "it sent a damaged frame",
  relay_ping_timeout: "it stopped answering",
  relay_not_reading: "it stopped reading",
};

export interface RelayClientOptions {
  readonly environment: Environment;
  readonly network: Network;

  /** Our DHT keys, by which other clients of the relay name us. */
  readonly keys: KeyPair;
  readonly relay: { readonly address: Address; readonly publicKey: Uint8Array };
  readonly proxy?: Proxy;
  readonly drops: Drops;

  /** How long the connection and its handshake may take. */
  readonly timeoutMs?: number;
}

interface ClientRoute {
  readonly key: Uint8Array;

  /** The id is set when the relay has granted the route. */
  id?: number;

  /** The peer is at the relay, and has asked for us too. */
  isUp: boolean;
}

/** Callbacks only lend their bytes, which may be changed in place. None runs during a call, or after `close`. */
export class RelayClient {
  readonly relay: RelayClientOptions["relay"];

  onOpen: () => void = () => {};

  /** The connection failed or ended. Its peers are gone with it, without an `onPeerDown` each. */
  onClose: (error: Error) => void = () => {};
  onPeerUp: (key: Uint8Array) => void = () => {};
  onPeerDown: (key: Uint8Array) => void = () => {};
  onData: (key: Uint8Array, bytes: Uint8Array) => void = () => {};
  onOob: (key: Uint8Array, bytes: Uint8Array) => void = () => {};
  onOnion: (bytes: Uint8Array) => void = () => {};

  /** A connection that was full takes packets again. */
  onDrain: () => void = () => {};

  readonly #options: RelayClientOptions;
  readonly #socket: BufferedSocket;
  readonly #connectTimer: Timer;
  readonly #routesByKey = new Map<string, ClientRoute>();
  readonly #routesById = new Map<number, ClientRoute>();
  #opening: DialogueReader<SessionKeys> | undefined;
  #session: RelaySession | undefined;
  #isClosed = false;

  constructor(options: RelayClientOptions) {
    this.#options = options;
    this.relay = options.relay;

    const { timeoutMs = CONNECT_TIMEOUT_MS } = options;
    this.#connectTimer = options.environment.clock.after(timeoutMs, () => this.#fail("it did not answer"));

    this.#socket = options.network.connect(options.proxy?.address ?? options.relay.address);
    this.#socket.onOpen = () => this.#continueOpening(new Uint8Array());
    this.#socket.onData = (bytes) => this.#session ? this.#session.receive(bytes) : this.#continueOpening(bytes);
    this.#socket.onDrain = () => this.onDrain();
    this.#socket.onClose = (error) => this.#fail(error?.message ?? "it closed the connection");
  }

  get isOpen(): boolean {
    return this.#session !== undefined;
  }

  /** While the connection is full, packets are refused until `onDrain`. */
  get isFull(): boolean {
    return this.#session?.isFull ?? false;
  }

  /** Asks for a route to the client with this DHT key, now or once the connection is open. */
  route(key: Uint8Array): void {
    const name = encodeHex(key);
    if (this.#routesByKey.has(name)) return;

    this.#routesByKey.set(name, { key: key.slice(), isUp: false });
    this.#session?.send(Frame.ROUTE_REQUEST, key);
  }

  unroute(key: Uint8Array): void {
    const name = encodeHex(key);
    const id = this.#routesByKey.get(name)?.id;
    this.#routesByKey.delete(name);
    if (id === undefined) return;

    this.#routesById.delete(id);
    this.#session?.send(Frame.DISCONNECTED, Uint8Array.of(id));
  }

  isRouted(key: Uint8Array): boolean {
    return this.#routesByKey.get(encodeHex(key))?.isUp ?? false;
  }

  /** Returns false if the route is not up, or the connection is full. */
  send(key: Uint8Array, bytes: Uint8Array): boolean {
    const route = this.#routesByKey.get(encodeHex(key));
    if (!route?.isUp || route.id === undefined) return false;

    return this.#session?.trySend(route.id, bytes) ?? false;
  }

  /** Sends blindly, to a client that may not have asked for us. */
  sendOob(key: Uint8Array, bytes: Uint8Array): boolean {
    // A stock relay hangs up on any other length.
    if (bytes.length === 0 || bytes.length > MAX_OOB_BYTES) return false;

    return this.#session?.trySend(Frame.OOB_SEND, concatBytes(key, bytes)) ?? false;
  }

  /** Uses the relay as an onion's first hop: the nonce, the second hop's address, a temporary key, and its box. */
  sendOnion(bytes: Uint8Array): boolean {
    return this.#session?.trySend(Frame.ONION_REQUEST, bytes) ?? false;
  }

  close(): void {
    if (this.#isClosed) return;

    this.#isClosed = true;
    this.#connectTimer.cancel();
    this.#session?.close();
    this.#session = undefined;
    this.#socket.close();
    this.#routesByKey.clear();
    this.#routesById.clear();
  }

  #fail(reason: string): void {
    if (this.#isClosed) return;

    this.close();
    this.onClose(new Error(`Cannot use the Tox relay at ${formatAddress(this.relay.address)}: ${reason}`));
  }

  *#greet(): Dialogue<SessionKeys> {
    const { environment, keys, relay, proxy } = this.#options;
    if (proxy) yield* askProxy(proxy.type, relay.address, (bytes) => this.#socket.write(bytes));

    const lastingKey = environment.nacl.sharedKey(relay.publicKey, keys.secretKey);
    if (!lastingKey) throw new Error("its key is not valid");

    const offer = new HandshakeHalf(environment, lastingKey);
    this.#socket.write(concatBytes(keys.publicKey, offer.sealed));

    const theirs = openOffer(environment, yield OFFER_BYTES, lastingKey);
    const sessionKeys = theirs && offer.complete(theirs);
    if (!sessionKeys) throw new Error("its handshake does not match its key");

    return sessionKeys;
  }

  #continueOpening(bytes: Uint8Array): void {
    let finished;

    try {
      this.#opening ??= new DialogueReader(this.#greet());
      finished = this.#opening.feed(bytes);
    } catch (error) {
      return this.#fail(messageOf(error));
    }

    if (finished) this.#open(finished.result, finished.rest);
  }

  #open(keys: SessionKeys, rest: Uint8Array): void {
    const session = new RelaySession(this.#options.environment, this.#socket, keys, {
      onFrame: (type, payload) => this.#handleFrame(type, payload),
      onRoom: () => this.onDrain(),
      onFault: (fault) => {
        this.#options.drops.count(fault);
        this.#fail(FAULT_MESSAGES[fault]);
      },
    });

    this.#connectTimer.cancel();
    this.#opening = undefined;
    this.#session = session;
    session.window = new ReadWindow();

    // The relay counts us as its client from our first frame on.
    session.ping();
    for (const route of this.#routesByKey.values()) session.send(Frame.ROUTE_REQUEST, route.key);

    this.onOpen();
    session.receive(rest);
  }

  #handleFrame(type: number, payload: Uint8Array): void {
    if (type === Frame.PING || type === Frame.PONG) return;

    const route = this.#routesById.get(type);
    if (route && payload.length > 0) return this.onData(route.key, payload);

    if (type === Frame.ROUTE_RESPONSE && payload.length === 1 + KEY_BYTES) {
      this.#handleRouteResponse(payload[0], payload.subarray(1));
    } else if ((type === Frame.CONNECTED || type === Frame.DISCONNECTED) && payload.length === 1) {
      this.#handleNotification(payload[0], type === Frame.CONNECTED);
    } else if (type === Frame.OOB_RECEIVE && payload.length > KEY_BYTES) {
      this.onOob(payload.slice(0, KEY_BYTES), payload.subarray(KEY_BYTES));
    } else if (type === Frame.ONION_RESPONSE && payload.length > 0) {
      this.onOnion(payload);
    } else {
      this.#options.drops.count("relay_unexpected_frame");
    }
  }

  #handleRouteResponse(id: number, key: Uint8Array): void {
    if (id < FIRST_ROUTE_ID) return this.#options.drops.count("relay_route_refused");
    if (this.#routesById.has(id)) return;

    // The route was given up before this answer came, and only now can the relay be told which one it is.
    const route = this.#routesByKey.get(encodeHex(key));
    if (!route) return this.#session?.send(Frame.DISCONNECTED, Uint8Array.of(id));
    if (route.id !== undefined) return;

    route.id = id;
    this.#routesById.set(id, route);
  }

  #handleNotification(id: number, isUp: boolean): void {
    const route = this.#routesById.get(id);
    if (!route || route.isUp === isUp) return;

    route.isUp = isUp;
    if (isUp) this.onPeerUp(route.key);
    else this.onPeerDown(route.key);
  }
}
