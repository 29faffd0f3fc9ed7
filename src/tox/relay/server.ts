/** A TCP relay: it joins clients that ask for each other, and is a first onion hop (specification: "TCP server"). */

import { type Address, addressGroupOf } from "../../base/address.ts";
import type { BufferedSocket } from "../../base/buffered_socket.ts";
import { concatBytes, encodeHex, NO_BYTES } from "../../base/bytes.ts";
import type { Timer } from "../../base/clock.ts";
import type { DropReason, Drops } from "../../base/drops.ts";
import type { Environment } from "../../base/environment.ts";
import { RateLimiter, TokenBucket } from "../../base/rate_limit.ts";
import { KEY_BYTES, type KeyPair } from "../../crypto/nacl.ts";
import { FIRST_ROUTE_ID, Frame, LAST_ROUTE_ID, MAX_OOB_BYTES, ROUTE_REFUSED } from "./frames.ts";
import { HandshakeHalf, OFFER_BYTES, openOffer } from "./handshake.ts";
import { READS_FREELY_PING } from "./read_window.ts";
import { RelaySession } from "./session.ts";

const HANDSHAKE_BYTES = KEY_BYTES + OFFER_BYTES;

/** A connection has this long to send its handshake and a first frame. */
const CONFIRM_TIMEOUT_MS = 10_000;

const DEFAULT_LIMITS = {
  /** Past this, the unconfirmed connection that has waited longest is closed. */
  unconfirmed: 256,

  /** Past either of these limits, a new client is closed. */
  clients: 1024,
  clientsPerAddress: 64,
};

/** The clients share this much for their unsent frames, in equal parts. */
const ALL_QUEUES_BYTES = 16 * 1024 * 1024;

/** Past this many routes in all, a client gets only its first few. */
const SHARED_ROUTES = 32_768;
const MIN_ROUTES = 32;

// A handshake costs three X25519 operations, and an onion request makes us send a datagram.
const HANDSHAKES_PER_ADDRESS = { perSecond: 20, burst: 100, sources: 4096 };
const BLIND_FRAMES_PER_SECOND = 200;
const BLIND_FRAMES_BURST = 1000;

export interface RelayServerOptions {
  readonly environment: Environment;
  readonly keys: KeyPair;
  readonly drops: Drops;
  readonly limits?: Partial<typeof DEFAULT_LIMITS>;
}

interface ClientConnection {
  readonly id: number;
  readonly socket: BufferedSocket;
  readonly host: string;
  readonly confirmTimer: Timer;

  /** Limits onion requests and out-of-band packets, which no receiver has asked for. */
  readonly blindFrames: TokenBucket;
  readonly routesById: Map<number, ServerRoute>;
  readonly routesByName: Map<string, ServerRoute>;
  handshake: Uint8Array;
  session?: RelaySession;
  key: Uint8Array;
  name: string;
}

interface ServerRoute {
  readonly owner: ClientConnection;
  readonly id: number;
  readonly targetName: string;

  /** The target's route back, while both exist. */
  partner?: ServerRoute;
}

export class RelayServer {
  /** `bytes` is lent: a nonce, the second hop's address, a temporary key and its box. Ids are never used twice. */
  onOnionRequest: (clientId: number, bytes: Uint8Array, from: Address) => void = () => {};

  readonly #environment: Environment;
  readonly #keys: KeyPair;
  readonly #drops: Drops;
  readonly #limits: typeof DEFAULT_LIMITS;
  readonly #handshakes = new RateLimiter(HANDSHAKES_PER_ADDRESS);
  readonly #unconfirmed = new Set<ClientConnection>();
  readonly #clientsByName = new Map<string, ClientConnection>();
  readonly #clientsById = new Map<number, ClientConnection>();
  #routeCount = 0;
  #nextId = 1;
  #isClosed = false;

  constructor(options: RelayServerOptions) {
    this.#environment = options.environment;
    this.#keys = options.keys;
    this.#drops = options.drops;
    this.#limits = { ...DEFAULT_LIMITS, ...options.limits };
  }

  get clientCount(): number {
    return this.#clientsById.size;
  }

  accept(socket: BufferedSocket): void {
    if (this.#isClosed) return socket.close();

    const [oldest] = this.#unconfirmed;
    if (this.#unconfirmed.size >= this.#limits.unconfirmed) this.#shed(oldest, "relay_silent");

    const connection: ClientConnection = {
      id: this.#nextId++,
      socket,
      host: addressGroupOf(socket.remote.ip),
      confirmTimer: this.#environment.clock.after(CONFIRM_TIMEOUT_MS, () => this.#shed(connection, "relay_silent")),
      blindFrames: new TokenBucket(BLIND_FRAMES_PER_SECOND, BLIND_FRAMES_BURST),
      routesById: new Map(),
      routesByName: new Map(),
      handshake: NO_BYTES,
      key: NO_BYTES,
      name: "",
    };

    this.#unconfirmed.add(connection);
    socket.onClose = () => this.#remove(connection);
    socket.onData = (bytes) => {
      if (connection.session) connection.session.receive(bytes);
      else this.#readHandshake(connection, bytes);
    };
  }

  /** Passes an announce or data response to the client that asked. Returns false if it has left or cannot take it. */
  sendOnionResponse(clientId: number, bytes: Uint8Array): boolean {
    return this.#forward(this.#clientsById.get(clientId), Frame.ONION_RESPONSE, bytes);
  }

  /** Closes every connection. The listener is its owner's to close. */
  close(): void {
    this.#isClosed = true;
    for (const connection of [...this.#unconfirmed, ...this.#clientsById.values()]) this.#remove(connection);
  }

  #readHandshake(connection: ClientConnection, bytes: Uint8Array): void {
    const { socket } = connection;
    const handshake = connection.handshake = concatBytes(connection.handshake, bytes);
    if (handshake.length < HANDSHAKE_BYTES) return;

    // No frame can come before our answer, as the client has no key for it yet.
    if (handshake.length > HANDSHAKE_BYTES) return this.#shed(connection, "relay_bad_handshake");

    const environment = this.#environment;
    if (!this.#handshakes.take(connection.host, environment.clock.now())) {
      return this.#shed(connection, "relay_rate_limited");
    }

    const key = handshake.slice(0, KEY_BYTES);
    const lastingKey = environment.nacl.sharedKey(key, this.#keys.secretKey);
    const theirs = lastingKey && openOffer(environment, handshake.subarray(KEY_BYTES), lastingKey);
    if (!theirs) return this.#shed(connection, "relay_bad_handshake");

    const offer = new HandshakeHalf(environment, lastingKey);
    const sessionKeys = offer.complete(theirs);
    if (!sessionKeys) return this.#shed(connection, "relay_bad_handshake");

    socket.write(offer.sealed);
    connection.key = key;
    connection.name = encodeHex(key);
    connection.session = new RelaySession(environment, socket, sessionKeys, {
      onFrame: (type, payload) => {
        if (!this.#unconfirmed.has(connection) || this.#confirm(connection)) this.#handle(connection, type, payload);
      },
      queueBytes: () => ALL_QUEUES_BYTES / this.clientCount,
      onFault: (fault) => this.#shed(connection, fault),
    });
  }

  /** Only a first frame shows that the handshake was no replay, so only now may it displace the key's old connection. */
  #confirm(connection: ClientConnection): boolean {
    const previous = this.#clientsByName.get(connection.name);
    if (previous) this.#remove(previous);

    const neighbours = this.#clientsById.values().filter(({ host }) => host === connection.host).toArray();

    if (this.clientCount >= this.#limits.clients || neighbours.length >= this.#limits.clientsPerAddress) {
      this.#shed(connection, "relay_too_many_clients");
      return false;
    }

    connection.confirmTimer.cancel();
    this.#unconfirmed.delete(connection);
    this.#clientsByName.set(connection.name, connection);
    this.#clientsById.set(connection.id, connection);
    connection.session?.send(Frame.PING, READS_FREELY_PING);
    return true;
  }

  #handle(client: ClientConnection, type: number, payload: Uint8Array): void {
    if (type >= FIRST_ROUTE_ID) {
      const partner = client.routesById.get(type)?.partner;
      this.#forward(partner?.owner, partner?.id ?? 0, payload);
    } else if (type === Frame.ROUTE_REQUEST && payload.length === KEY_BYTES) {
      this.#addRoute(client, payload);
    } else if (type === Frame.DISCONNECTED && payload.length === 1) {
      const route = client.routesById.get(payload[0]);
      if (route) this.#removeRoute(route);
    } else if (type === Frame.OOB_SEND || type === Frame.ONION_REQUEST) {
      this.#handleBlindFrame(client, type, payload);
    } else if (type !== Frame.PING && type !== Frame.PONG) {
      this.#drops.count("relay_unexpected_frame");
    }
  }

  #handleBlindFrame(client: ClientConnection, type: number, payload: Uint8Array): void {
    if (!client.blindFrames.take(this.#environment.clock.now())) return this.#drops.count("relay_rate_limited");
    if (type === Frame.ONION_REQUEST) return this.onOnionRequest(client.id, payload, client.socket.remote);

    const data = payload.subarray(KEY_BYTES);
    if (data.length === 0 || data.length > MAX_OOB_BYTES) return this.#drops.count("relay_unexpected_frame");

    const target = this.#clientsByName.get(encodeHex(payload.subarray(0, KEY_BYTES)));
    this.#forward(target, Frame.OOB_RECEIVE, concatBytes(client.key, data));
  }

  #forward(target: ClientConnection | undefined, type: number, payload: Uint8Array): boolean {
    if (target?.session?.trySend(type, payload)) return true;

    this.#drops.count(target ? "relay_queue_full" : "relay_no_route");
    return false;
  }

  #addRoute(client: ClientConnection, targetKey: Uint8Array): void {
    const respond = (id: number) => client.session?.send(Frame.ROUTE_RESPONSE, Uint8Array.of(id, ...targetKey));

    const targetName = encodeHex(targetKey);
    const existing = client.routesByName.get(targetName);
    if (existing) return respond(existing.id);

    let id = FIRST_ROUTE_ID;
    while (client.routesById.has(id)) id++;
    if (id > LAST_ROUTE_ID || targetName === client.name) return respond(ROUTE_REFUSED);
    if (this.#routeCount >= SHARED_ROUTES && client.routesById.size >= MIN_ROUTES) return respond(ROUTE_REFUSED);

    const partner = this.#clientsByName.get(targetName)?.routesByName.get(client.name);
    const route: ServerRoute = { owner: client, id, targetName, partner };
    this.#routeCount++;
    client.routesById.set(id, route);
    client.routesByName.set(targetName, route);
    respond(id);
    if (!partner) return;

    partner.partner = route;
    for (const end of [route, partner]) end.owner.session?.send(Frame.CONNECTED, Uint8Array.of(end.id));
  }

  #removeRoute({ owner, id, targetName, partner }: ServerRoute): void {
    this.#routeCount--;
    owner.routesById.delete(id);
    owner.routesByName.delete(targetName);
    if (!partner) return;

    partner.partner = undefined;
    partner.owner.session?.send(Frame.DISCONNECTED, Uint8Array.of(partner.id));
  }

  #shed(connection: ClientConnection, reason: DropReason): void {
    this.#drops.count(reason);
    this.#remove(connection);
  }

  #remove(connection: ClientConnection): void {
    connection.confirmTimer.cancel();
    connection.session?.close();
    connection.socket.close();
    this.#unconfirmed.delete(connection);
    if (!this.#clientsById.delete(connection.id)) return;

    this.#clientsByName.delete(connection.name);
    for (const route of connection.routesById.values()) this.#removeRoute(route);
  }
}
