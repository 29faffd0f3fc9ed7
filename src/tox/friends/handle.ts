/** One user's handle on a friend connection, with the friend request that it may be repeating. */

import type { Address } from "../../base/address.ts";
import { concatBytes } from "../../base/bytes.ts";
import { Alarm, type Clock } from "../../base/clock.ts";
import type { CoreFriend } from "./friend.ts";
import { type FriendConnection, type FriendListener, MAX_REQUEST_BYTES } from "./types.ts";

export const NOSPAM_BYTES = 4;

const FIRST_REQUEST_RETRY_MS = 2000;
const LAST_REQUEST_RETRY_MS = 3600_000;

export class FriendHandle implements FriendConnection {
  readonly listener: FriendListener;

  /** The nospam and text, while a request is being repeated. */
  pendingRequest: Uint8Array | undefined;

  readonly #friend: CoreFriend;
  readonly #requestAlarm: Alarm;
  #requestRetryMs = FIRST_REQUEST_RETRY_MS;
  #isReleased = false;

  constructor(clock: Clock, friend: CoreFriend, listener: FriendListener) {
    this.listener = listener;
    this.#friend = friend;
    this.#requestAlarm = new Alarm(clock, () => this.#sendRequest());
  }

  get publicKey(): Uint8Array {
    return this.#friend.publicKey;
  }

  get dhtKey(): Uint8Array | undefined {
    return this.#friend.connection?.peer.dhtKey;
  }

  get isOnline(): boolean {
    return this.#session !== undefined;
  }

  get directAddress(): Address | undefined {
    return this.isOnline ? this.#friend.connection?.routes.directAddress : undefined;
  }

  get room(): number {
    return this.#session?.room ?? 0;
  }

  get #session() {
    return this.#isReleased ? undefined : this.#friend.connection?.session;
  }

  sendLossless(packet: Uint8Array, rest?: Uint8Array): number | undefined {
    return this.#session?.sendLossless(packet, rest);
  }

  sendLossy(packet: Uint8Array, rest?: Uint8Array): boolean {
    return this.#session?.sendLossy(packet, rest) ?? false;
  }

  isAcknowledged(packetNumber: number): boolean {
    return this.#session?.isAcknowledged(packetNumber) ?? false;
  }

  suggestDhtKey(dhtKey: Uint8Array): void {
    if (!this.#isReleased && !this.isOnline) this.#friend.useDhtKey(dhtKey.slice());
  }

  request(nospam: Uint8Array, text: Uint8Array): void {
    if (nospam.length !== NOSPAM_BYTES || text.length === 0 || text.length > MAX_REQUEST_BYTES) {
      throw new RangeError(
        `Cannot send a friend request: it needs a nospam and 1 to ${MAX_REQUEST_BYTES} bytes of text`,
      );
    }

    if (this.#isReleased) return;

    this.pendingRequest = concatBytes(nospam, text);
    this.#requestRetryMs = FIRST_REQUEST_RETRY_MS;
    this.#sendRequest();
  }

  endRequest(): void {
    this.pendingRequest = undefined;
    this.#requestAlarm.stop();
  }

  release(): void {
    if (this.#isReleased) return;

    this.#isReleased = true;
    this.endRequest();
    this.#friend.release(this);
  }

  #sendRequest(): void {
    if (this.pendingRequest === undefined) return;

    this.#friend.sendRequest(this.pendingRequest);
    this.#requestAlarm.setAfter(this.#requestRetryMs);
    this.#requestRetryMs = Math.min(LAST_REQUEST_RETRY_MS, 2 * this.#requestRetryMs);
  }
}
