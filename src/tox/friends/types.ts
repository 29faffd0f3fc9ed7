/** What the layers above see of friend connections: the messenger, conferences and the mesh's Tox transport. */

import type { Address } from "../../base/address.ts";

/** The longest friend request text that every version of libtoxcore delivers. */
export const MAX_REQUEST_BYTES = 921;

/** One user's interest in a connection. Every callback is optional, and none runs during `Friends.connect`. */
export interface FriendListener {
  /** An encrypted session has begun. If one was already up when you connected, see `isOnline`. */
  onOnline?(): void;

  /** The session has ended; what was not acknowledged is lost. The search for the friend starts again. */
  onOffline?(): void;

  /** `directAddress` has become defined, or has changed. */
  onDirect?(): void;

  /** Takes a lossless packet (ids 19-191, in order) or a lossy one (192-254), id first. It is only lent. */
  onPacket?(packet: Uint8Array): void;

  /** Lossless packets have left or were acknowledged: `room` may have grown, and `isAcknowledged` may have changed. */
  onAcknowledged?(): void;
}

/** A handle on the connection to one long-term key. All handles on a key share one connection. */
export interface FriendConnection {
  readonly publicKey: Uint8Array;

  readonly dhtKey: Uint8Array | undefined;

  readonly isOnline: boolean;

  /** Where UDP packets reach the friend. It is undefined while offline, or while only relays do. */
  readonly directAddress: Address | undefined;

  /** How many packets a bulk sender should queue now. At 0, wait for `onAcknowledged`. It is 0 while offline. */
  readonly room: number;

  /**
   * Queues a copy of `packet` followed by `rest`; the first byte is an id from 16 to 191. It ignores `room`, so small
   * messages pass a busy transfer. Returns the packet's number, or undefined if offline or the queue is at its limit.
   */
  sendLossless(packet: Uint8Array, rest?: Uint8Array): number | undefined;

  /** Sends `packet` and then `rest`, once; the first byte is an id from 192 to 254. Returns whether it left. */
  sendLossy(packet: Uint8Array, rest?: Uint8Array): boolean;

  /** Whether the friend has the lossless packet with this number from the current session, and all before it. */
  isAcknowledged(packetNumber: number): boolean;

  /** Gives a DHT key that was learnt elsewhere, such as in a conference. It is ignored while the friend is online. */
  suggestDhtKey(dhtKey: Uint8Array): void;

  /** Repeats a friend request, ever more slowly, until the friend is online or this handle is released. */
  request(nospam: Uint8Array, text: Uint8Array): void;

  /** Gives up this handle; no callback follows. The connection ends with the last handle. It is safe to call twice. */
  release(): void;
}

/** The friend connections of one long-term key. Only keys that are held can connect. */
export interface Friends {
  /** Starts looking for the key, or joins the connection that exists. */
  connect(publicKey: Uint8Array, listener: FriendListener): FriendConnection;

  /** Requests are dropped unless they bear these four bytes, in Tox ID order. While it is undefined, all are. */
  nospam: Uint8Array | undefined;

  /** Takes a friend request. Repeats from the same key are held back. It may come from a key that is already held. */
  onRequest: (publicKey: Uint8Array, text: Uint8Array) => void;
}
