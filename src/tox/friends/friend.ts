/** Joins the onion, the DHT and net_crypto for one long-term key: "Friend connection" in the specification. */

import { concatBytes, equalBytes } from "../../base/bytes.ts";
import { Alarm } from "../../base/clock.ts";
import { randomBytes } from "../../base/random.ts";
import { TokenBucket } from "../../base/rate_limit.ts";
import { NONCE_BYTES } from "../../crypto/nacl.ts";
import type { Dht } from "../dht/dht.ts";
import type { DhtSearch } from "../dht/search.ts";
import { type ConnectionServices, CryptoConnection } from "../net_crypto/connection.ts";
import type { OnionClient } from "../onion/client.ts";
import type { AnnounceNode } from "../onion/data_packet.ts";
import type { OnionSearch } from "../onion/search.ts";
import { type PackedNode, packNodes, unpackNodes } from "../packed_node.ts";
import { MAX_RELAYS_PER_PEER } from "../relay_pool.ts";
import type { SharedKeys } from "../shared_keys.ts";
import { DHT_KEY_PACKET_ID, type DhtKeyPacket } from "./dht_key_packet.ts";
import { FriendHandle } from "./handle.ts";
import type { FriendListener } from "./types.ts";

export const ONION_REQUEST_ID = 32;

const ALIVE_ID = 16;
const RELAYS_ID = 17;
const REQUEST_ID = 18;

const ALIVE_INTERVAL_MS = 8000;
const SILENCE_LIMIT_MS = 32_000;
const SHARE_RELAYS_INTERVAL_MS = 120_000;

/** How long a DHT key is tried after we last had word of it. */
const DHT_KEY_LIFETIME_MS = 122_000;

const FIRST_INTRODUCTION_RETRY_MS = 1000;
const LAST_INTRODUCTION_RETRY_MS = 60_000;

/** A friend who comes back looks for us, so our own search can become very slow. */
const SLOWEST_SEARCH_MS = 900_000;

/** Each new DHT key, introduction or list of relays makes us contact hosts of the friend's choosing. */
const NEWS_PER_SECOND = 1;
const NEWS_AT_ONCE = 32;

export interface FriendServices extends ConnectionServices {
  readonly keys: SharedKeys;
  readonly dht: Dht;
  readonly onion: OnionClient;

  introduction(): Uint8Array;

  /** Whether a friend may make us write to this node, or connect to this relay. */
  mayUse(node: PackedNode): boolean;

  onRequest(publicKey: Uint8Array, request: Uint8Array): void;
  onClose(friend: CoreFriend): void;
}

export class CoreFriend {
  readonly publicKey: Uint8Array;

  /** There is a connection once the friend's DHT key is known. */
  connection: CryptoConnection | undefined;

  readonly #services: FriendServices;
  readonly #handles = new Set<FriendHandle>();
  readonly #news = new TokenBucket(NEWS_PER_SECOND, NEWS_AT_ONCE);

  /** While the friend is offline this repeats our introduction, and while online it keeps the session alive. */
  readonly #alarm: Alarm;

  #onionSearch: OnionSearch | undefined;
  #dhtSearch: DhtSearch | undefined;
  #lastNumber = -1n;
  #dhtKeyHeardAt = 0;
  #introductionRetryMs = FIRST_INTRODUCTION_RETRY_MS;
  #relaysSharedAt = -Infinity;
  #wasDirect = false;

  constructor(services: FriendServices, publicKey: Uint8Array) {
    this.publicKey = publicKey;
    this.#services = services;
    this.#alarm = new Alarm(services.context.clock, () => this.connection?.session ? this.#keepAlive() : this.#seek());
    this.#startSeeking();
  }

  addHandle(listener: FriendListener): FriendHandle {
    const handle = new FriendHandle(this.#services.context.clock, this, listener);
    this.#handles.add(handle);
    return handle;
  }

  release(handle: FriendHandle): void {
    this.#handles.delete(handle);
    if (this.#handles.size > 0) return;

    this.#forgetDhtKey();
    this.#onionSearch?.close();
    this.#alarm.stop();
    this.#services.onClose(this);
  }

  releaseAll(): void {
    for (const handle of this.#handles) handle.release();
  }

  /** Connects to this run of the friend, giving up any other. Returns undefined if it is refused or was let go. */
  useDhtKey(dhtKey: Uint8Array): CryptoConnection | undefined {
    const { context, dht } = this.#services;

    this.#dhtKeyHeardAt = context.clock.now();
    if (this.connection && equalBytes(this.connection.peer.dhtKey, dhtKey)) return this.connection;
    if (equalBytes(dhtKey, context.dhtKeys.publicKey) || !this.#admitNews()) return undefined;

    const wasOnline = this.connection?.session !== undefined;
    this.#forgetDhtKey();

    this.connection = new CryptoConnection(this.#services, { publicKey: this.publicKey, dhtKey }, {
      onOpen: () => this.#onOnline(),
      onEnd: () => this.#onOffline(),
      onPacket: (packet) => this.#receive(packet),
      onAcknowledged: () => this.#handles.forEach(({ listener }) => listener.onAcknowledged?.()),
      onDirect: () => this.#onDirect(),
    });

    this.#dhtSearch = dht.search(dhtKey, (address) => this.connection?.addAddress(address));

    // The friend has just started, so it is announced afresh and cannot know our DHT key yet.
    if (wasOnline) this.#onOffline();
    else this.#startSeeking();
    return this.connection;
  }

  receiveIntroduction({ number, dhtKey, hints }: DhtKeyPacket): void {
    if (number <= this.#lastNumber) return;

    const connection = this.useDhtKey(dhtKey);
    if (connection === undefined || !this.#admitNews()) return;
    this.#lastNumber = number;

    const usable = hints.filter((hint) => this.#services.mayUse(hint));
    connection.routes.relays.addRelays(usable.filter(({ tcp }) => tcp));
    this.#dhtSearch?.suggest(usable.filter(({ tcp }) => !tcp));
  }

  sendRequest(request: Uint8Array, announceNodes = this.#onionSearch?.announceNodes ?? []): void {
    const { keys, onion } = this.#services;
    const session = this.connection?.session;

    if (session !== undefined) session.sendLossless(Uint8Array.of(REQUEST_ID), request);
    else onion.write(keys, this.publicKey, concatBytes(Uint8Array.of(ONION_REQUEST_ID), request))(announceNodes);
  }

  /** Call this when our own address or relays have changed. */
  refresh(): void {
    if (this.connection?.session === undefined) return this.#hurryIntroduction();

    this.#shareRelays();
    this.#dhtSearch?.retry();
  }

  #admitNews(): boolean {
    const { clock, drops } = this.#services.context;
    const isAllowed = this.#news.take(clock.now());

    if (!isAllowed) drops.count("tox_rate_limit");
    return isAllowed;
  }

  #forgetDhtKey(): void {
    this.connection?.close();
    this.connection = undefined;
    this.#dhtSearch?.close();
    this.#dhtSearch = undefined;
  }

  #startSeeking(): void {
    this.#onionSearch ??= this.#services.onion.search(this.publicKey, {
      onAnnounceNode: (node) => this.#onAnnounceNode(node),
      maxIntervalMs: SLOWEST_SEARCH_MS,
    });

    this.#onionSearch.hurry();
    this.#hurryIntroduction();
  }

  #hurryIntroduction(): void {
    this.#introductionRetryMs = FIRST_INTRODUCTION_RETRY_MS;
    this.#alarm.setAfter(0);
  }

  #onAnnounceNode(node: AnnounceNode): void {
    const { introduction, keys, onion } = this.#services;
    onion.write(keys, this.publicKey, introduction())([node]);

    for (const { pendingRequest } of this.#handles) if (pendingRequest) this.sendRequest(pendingRequest, [node]);

    this.#introductionRetryMs = FIRST_INTRODUCTION_RETRY_MS;
    this.#alarm.setAfter(FIRST_INTRODUCTION_RETRY_MS);
  }

  #seek(): void {
    const { context, keys, onion } = this.#services;
    if (context.clock.now() - this.#dhtKeyHeardAt > DHT_KEY_LIFETIME_MS) this.#forgetDhtKey();

    const announceNodes = this.#onionSearch?.announceNodes ?? [];
    if (announceNodes.length === 0 && this.connection === undefined) return;

    const introduction = this.#services.introduction();
    onion.write(keys, this.publicKey, introduction)(announceNodes);

    // Once we know the friend's DHT key, its neighbours are a second way to it.
    const nonce = randomBytes(context.random, NONCE_BYTES);
    const box = this.#dhtSearch && keys.seal(this.publicKey, nonce, introduction);
    if (box) this.#dhtSearch?.sendRouted(concatBytes(Uint8Array.of(DHT_KEY_PACKET_ID), keys.publicKey, nonce, box));

    this.#alarm.setAfter(this.#introductionRetryMs);
    this.#introductionRetryMs = Math.min(LAST_INTRODUCTION_RETRY_MS, 2 * this.#introductionRetryMs);
  }

  #onOnline(): void {
    this.#onionSearch?.close();
    this.#onionSearch = undefined;
    this.#alarm.setAfter(ALIVE_INTERVAL_MS);
    this.#shareRelays();

    for (const handle of [...this.#handles]) {
      // The session may be for a conference, and then the friend has still to be asked.
      if (handle.pendingRequest !== undefined) this.sendRequest(handle.pendingRequest);
      handle.endRequest();

      if (this.#handles.has(handle)) handle.listener.onOnline?.();
    }
  }

  #onOffline(): void {
    this.#lastNumber = -1n;
    this.#wasDirect = false;
    this.#dhtKeyHeardAt = this.#services.context.clock.now();
    this.connection?.routes.relays.setNeeded(true);
    this.#dhtSearch?.retry();
    this.#startSeeking();

    for (const handle of [...this.#handles]) if (this.#handles.has(handle)) handle.listener.onOffline?.();
  }

  #onDirect(): void {
    this.#wasDirect = true;
    this.#handles.forEach(({ listener }) => listener.onDirect?.());
  }

  #keepAlive(): void {
    const { connection } = this;
    const now = this.#services.context.clock.now();
    if (connection?.session === undefined) return;
    if (now - connection.session.heardAt > SILENCE_LIMIT_MS) return connection.restart();

    const isDirect = connection.routes.directAddress !== undefined;
    if (this.#wasDirect && !isDirect) this.#dhtSearch?.retry();
    this.#wasDirect = isDirect;

    connection.routes.relays.setNeeded(!isDirect);
    connection.session.sendLossless(Uint8Array.of(ALIVE_ID));
    if (now - this.#relaysSharedAt >= SHARE_RELAYS_INTERVAL_MS) this.#shareRelays();

    this.#alarm.setAfter(ALIVE_INTERVAL_MS);
  }

  #shareRelays(): void {
    const relays = this.#services.relays.advertised;

    this.#relaysSharedAt = this.#services.context.clock.now();
    if (relays.length > 0) this.connection?.session?.sendLossless(Uint8Array.of(RELAYS_ID), packNodes(relays));
  }

  #receive(packet: Uint8Array): void {
    const id = packet[0];

    if (id > REQUEST_ID) {
      for (const { listener } of this.#handles) listener.onPacket?.(packet);
    } else if (id === REQUEST_ID) {
      this.#services.onRequest(this.publicKey, packet.subarray(1));
    } else if (id === RELAYS_ID && this.#admitNews()) {
      const relays = unpackNodes(packet.subarray(1), MAX_RELAYS_PER_PEER);
      if (relays === undefined) return this.#services.context.drops.count("tox_malformed");

      const usable = relays.filter((relay) => this.#services.mayUse({ ...relay, tcp: true }));
      this.connection?.routes.relays.addRelays(usable);
    }
  }
}
