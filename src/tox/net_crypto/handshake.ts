/** The packets that open a connection: cookie request, cookie response and handshake ("Net crypto"). */

import { sha512 } from "@noble/hashes/sha2.js";
import { concatBytes, dataView, equalBytes } from "../../base/bytes.ts";
import { randomBytes } from "../../base/random.ts";
import { KEY_BYTES, NONCE_BYTES, open, seal, TAG_BYTES } from "../../crypto/nacl.ts";
import { Kind, type ToxContext } from "../context.ts";
import { split } from "../fields.ts";
import type { SharedKeys } from "../shared_keys.ts";

export const ECHO_ID_BYTES = 8;

const COOKIE_REQUEST_BYTES = 145;
const COOKIE_RESPONSE_BYTES = 161;
const HANDSHAKE_BYTES = 385;
const TIME_BYTES = 8;
const COOKIE_BYTES = NONCE_BYTES + TAG_BYTES + TIME_BYTES + 2 * KEY_BYTES;
const COOKIE_HASH_BYTES = 64;
const COOKIE_LIFETIME_MS = 15_000;

export interface PeerKeys {
  readonly publicKey: Uint8Array;
  readonly dhtKey: Uint8Array;
}

/** One side's contribution to a session. */
export interface SessionOffer {
  /** The first nonce with which this side encrypts. The specification has this the wrong way round. */
  readonly baseNonce: Uint8Array;

  readonly sessionKey: Uint8Array;
}

export interface Handshake extends PeerKeys, SessionOffer {
  /** The cookie to put in our own handshake in return. */
  readonly cookie: Uint8Array;

  /** When we issued the cookie that it came with: the handshake is no older than that. */
  readonly notBefore: number;
}

export class Handshakes {
  readonly #context: ToxContext;
  readonly #keys: SharedKeys;
  readonly #cookieKey: Uint8Array;

  constructor(context: ToxContext, keys: SharedKeys) {
    this.#context = context;
    this.#keys = keys;
    this.#cookieKey = randomBytes(context.random, KEY_BYTES);
  }

  sealCookieRequest(dhtKey: Uint8Array, echoId: Uint8Array): Uint8Array | undefined {
    const { dhtKeys, random } = this.#context;
    const nonce = randomBytes(random, NONCE_BYTES);
    const box = dhtKeys.seal(dhtKey, nonce, concatBytes(this.#keys.publicKey, new Uint8Array(KEY_BYTES), echoId));

    return box && concatBytes(Uint8Array.of(Kind.cookieRequest), dhtKeys.publicKey, nonce, box);
  }

  /** Anybody gets a cookie, and nothing is stored. It says nothing of our long-term key. */
  answerCookieRequest(packet: Uint8Array): Uint8Array | undefined {
    if (packet.length !== COOKIE_REQUEST_BYTES) return undefined;

    const { dhtKeys, random } = this.#context;
    const [, dhtKey, requestNonce, requestBox] = split(packet, 1, KEY_BYTES, NONCE_BYTES);
    const request = dhtKeys.open(dhtKey, requestNonce, requestBox);
    if (request === undefined) return undefined;

    const [publicKey, , echoId] = split(request, KEY_BYTES, KEY_BYTES);
    const nonce = randomBytes(random, NONCE_BYTES);
    const box = dhtKeys.seal(dhtKey, nonce, concatBytes(this.#makeCookie({ publicKey, dhtKey }), echoId));

    return box && concatBytes(Uint8Array.of(Kind.cookieResponse), nonce, box);
  }

  openCookieResponse(packet: Uint8Array, dhtKey: Uint8Array, echoId: Uint8Array): Uint8Array | undefined {
    if (packet.length !== COOKIE_RESPONSE_BYTES) return undefined;

    const [, nonce, box] = split(packet, 1, NONCE_BYTES);
    const response = this.#context.dhtKeys.open(dhtKey, nonce, box);

    return response && equalBytes(response.subarray(COOKIE_BYTES), echoId)
      ? response.slice(0, COOKIE_BYTES)
      : undefined;
  }

  sealHandshake(peer: PeerKeys, cookie: Uint8Array, offer: SessionOffer): Uint8Array | undefined {
    const nonce = randomBytes(this.#context.random, NONCE_BYTES);
    const contents = concatBytes(offer.baseNonce, offer.sessionKey, sha512(cookie), this.#makeCookie(peer));
    const box = this.#keys.seal(peer.publicKey, nonce, contents);

    return box && concatBytes(Uint8Array.of(Kind.handshake), cookie, nonce, box);
  }

  /** No X25519 is spent on a long-term key that is not welcome. */
  openHandshake(packet: Uint8Array, isWelcome: (publicKey: Uint8Array) => boolean): Handshake | undefined {
    if (packet.length !== HANDSHAKE_BYTES) return undefined;

    const [, ourCookie, nonce, box] = split(packet, 1, COOKIE_BYTES, NONCE_BYTES);
    const claim = this.#openCookie(ourCookie);
    const contents = claim && isWelcome(claim.publicKey) ? this.#keys.open(claim.publicKey, nonce, box) : undefined;
    if (claim === undefined || contents === undefined) return undefined;

    const [baseNonce, sessionKey, hash, cookie] = split(contents, NONCE_BYTES, KEY_BYTES, COOKIE_HASH_BYTES);
    return equalBytes(hash, sha512(ourCookie)) ? { ...claim, baseNonce, sessionKey, cookie } : undefined;
  }

  #makeCookie({ publicKey, dhtKey }: PeerKeys): Uint8Array {
    const { clock, nacl, random } = this.#context;
    const nonce = randomBytes(random, NONCE_BYTES);
    const contents = concatBytes(new Uint8Array(TIME_BYTES), publicKey, dhtKey);
    dataView(contents).setFloat64(0, clock.now());

    return concatBytes(nonce, seal(nacl, contents, nonce, this.#cookieKey));
  }

  #openCookie(cookie: Uint8Array): (PeerKeys & { notBefore: number }) | undefined {
    const [nonce, box] = split(cookie, NONCE_BYTES);
    const contents = open(this.#context.nacl, box, nonce, this.#cookieKey);
    if (contents === undefined) return undefined;

    const [time, publicKey, dhtKey] = split(contents, TIME_BYTES, KEY_BYTES);
    const notBefore = dataView(time).getFloat64(0);
    return this.#context.clock.now() - notBefore <= COOKIE_LIFETIME_MS ? { publicKey, dhtKey, notBefore } : undefined;
  }
}
