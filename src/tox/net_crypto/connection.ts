/** An encrypted connection to one run of a peer: it handshakes until a session is up, and again when that ends. */

import type { Address } from "../../base/address.ts";
import { equalBytes } from "../../base/bytes.ts";
import { Alarm } from "../../base/clock.ts";
import { randomBytes } from "../../base/random.ts";
import { generateKeyPair, type KeyPair, NONCE_BYTES } from "../../crypto/nacl.ts";
import type { ToxContext } from "../context.ts";
import type { RelayPool } from "../relay_pool.ts";
import { DataCipher } from "./data_cipher.ts";
import { ECHO_ID_BYTES, type Handshake, type Handshakes, type PeerKeys } from "./handshake.ts";
import { CryptoRoutes } from "./routes.ts";
import { CryptoSession } from "./session.ts";

const FIRST_RESEND_MS = 250;
const LAST_RESEND_MS = 4000;

/** The peer's cookie is good for 15 s. */
const ATTEMPT_LIFETIME_MS = 10_000;

export interface ConnectionListener {
  onOpen(): void;

  /** The session has ended, and a new handshake has begun. */
  onEnd(): void;

  onPacket(packet: Uint8Array): void;
  onAcknowledged(): void;

  /** Packets have started to arrive by UDP, or from another address. */
  onDirect(): void;
}

export interface ConnectionServices {
  readonly context: ToxContext;
  readonly handshakes: Handshakes;
  readonly relays: RelayPool;
}

interface SessionAttempt {
  readonly echoId: Uint8Array;
  readonly sessionKeys: KeyPair;
  readonly baseNonce: Uint8Array;
  readonly sendNonce: Uint8Array;
  expiresAt: number;
  handshake?: Uint8Array;
  peerSessionKey?: Uint8Array;
}

export class CryptoConnection {
  readonly peer: PeerKeys;
  readonly routes: CryptoRoutes;
  readonly #services: ConnectionServices;
  readonly #listener: ConnectionListener;
  readonly #alarm: Alarm;
  #attempt: SessionAttempt;
  #session: CryptoSession | undefined;
  #openedAt: number | undefined;
  #resendMs = FIRST_RESEND_MS;

  constructor(services: ConnectionServices, peer: PeerKeys, listener: ConnectionListener) {
    const { context, relays } = services;
    const onRoute = () => this.#onNewRoute();
    const onRoom = () => this.session?.flushSoon();

    this.peer = peer;
    this.routes = new CryptoRoutes(context, relays.connect(peer.dhtKey, { onRoute, onRoom }));
    this.#services = services;
    this.#listener = listener;
    this.#alarm = new Alarm(context.clock, () => this.#resend());
    this.#attempt = this.#newAttempt();
    this.#alarm.setAfter(0);
  }

  /** There is a session while the connection is open. */
  get session(): CryptoSession | undefined {
    return this.#openedAt === undefined ? undefined : this.#session;
  }

  addAddress(address: Address): void {
    if (this.routes.add(address) || this.routes.directAddress === undefined) this.#onNewRoute();
  }

  receiveCookie(packet: Uint8Array): boolean {
    const attempt = this.#attempt;
    const cookie = this.#services.handshakes.openCookieResponse(packet, this.peer.dhtKey, attempt.echoId);

    if (cookie !== undefined && attempt.handshake === undefined) this.#sendHandshake(cookie);
    return cookie !== undefined;
  }

  receiveHandshake(handshake: Handshake): void {
    const isRepeat = this.#attempt.peerSessionKey && equalBytes(this.#attempt.peerSessionKey, handshake.sessionKey);
    if (isRepeat) return;

    if (this.#openedAt !== undefined) {
      // Only a handshake that was made after this session began shows that the peer has lost the session.
      if (handshake.notBefore <= this.#openedAt) return;

      this.restart();
      if (this.#alarm.deadline === Infinity) return;
    }

    const { context } = this.#services;
    const attempt = this.#attempt;
    const key = context.nacl.sharedKey(handshake.sessionKey, attempt.sessionKeys.secretKey);
    if (key === undefined) return context.drops.count("tox_malformed");

    const cipher = new DataCipher(context.nacl, key, { send: attempt.sendNonce, receive: handshake.baseNonce });
    attempt.peerSessionKey = handshake.sessionKey;

    this.#session?.close();
    this.#session = new CryptoSession(context, { cipher, routes: this.routes }, {
      onGenuine: (from) => this.#onGenuine(from),
      onPacket: (packet) => this.#listener.onPacket(packet),
      onAcknowledged: () => this.#listener.onAcknowledged(),
      onKilled: () => this.restart(),
    });

    this.#sendHandshake(handshake.cookie);
  }

  /** `from` is undefined for a relayed packet. */
  receiveData(packet: Uint8Array, from: Address | undefined): boolean {
    return this.#session?.receive(packet, from) ?? false;
  }

  restart(): void {
    const wasOpen = this.#openedAt !== undefined;

    this.#dropSession();
    this.#attempt = this.#newAttempt();
    this.#resendMs = FIRST_RESEND_MS;
    this.#alarm.setAfter(FIRST_RESEND_MS);
    this.routes.reset();

    if (wasOpen) this.#listener.onEnd();
  }

  /** Closes the connection, and tells the peer. No callback follows. */
  close(): void {
    this.session?.sendKill();
    this.#dropSession();
    this.#alarm.stop();
    this.routes.relays.close();
  }

  #dropSession(): void {
    this.#session?.close();
    this.#session = undefined;
    this.#openedAt = undefined;
  }

  #newAttempt(): SessionAttempt {
    const { clock, nacl, random } = this.#services.context;
    const baseNonce = randomBytes(random, NONCE_BYTES);

    return {
      echoId: randomBytes(random, ECHO_ID_BYTES),
      sessionKeys: generateKeyPair(nacl, random),
      baseNonce,
      sendNonce: baseNonce.slice(),
      expiresAt: clock.now() + ATTEMPT_LIFETIME_MS,
    };
  }

  #sendHandshake(cookie: Uint8Array): void {
    const attempt = this.#attempt;
    const offer = { baseNonce: attempt.baseNonce, sessionKey: attempt.sessionKeys.publicKey };

    attempt.handshake = this.#services.handshakes.sealHandshake(this.peer, cookie, offer);
    attempt.expiresAt = this.#services.context.clock.now() + ATTEMPT_LIFETIME_MS;
    this.#resendMs = FIRST_RESEND_MS;
    this.#resend();
  }

  #onNewRoute(): void {
    if (this.session === undefined) this.#alarm.setAfter(0);
    else this.session.resume();
  }

  #resend(): void {
    const { context, handshakes } = this.#services;

    if (context.clock.now() >= this.#attempt.expiresAt) {
      this.#dropSession();
      this.#attempt = this.#newAttempt();
    }

    const packet = this.#attempt.handshake ?? handshakes.sealCookieRequest(this.peer.dhtKey, this.#attempt.echoId);
    if (packet !== undefined) this.routes.sendSmall(packet);

    // The peer takes the session as open when any data packet arrives.
    this.#session?.sendRequest();

    this.#alarm.setAfter(this.#resendMs);
    this.#resendMs = Math.min(LAST_RESEND_MS, 2 * this.#resendMs);
  }

  #onGenuine(from: Address | undefined): void {
    const isNewRoute = from !== undefined && this.routes.heardFrom(from);
    const isOpening = this.#openedAt === undefined;
    if (isNewRoute || isOpening) this.#session?.resume();

    if (isOpening) {
      this.#openedAt = this.#services.context.clock.now();
      this.#attempt.sessionKeys.secretKey.fill(0);
      this.#alarm.stop();
      this.#listener.onOpen();
    }

    if (isNewRoute && this.session !== undefined) this.#listener.onDirect();
  }
}
