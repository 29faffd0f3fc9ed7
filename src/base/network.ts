/** Sockets as the protocols see them. The Deno runtime and the simulated network both provide these. */

import type { Address } from "./address.ts";

/**
 * A UDP socket of one address family.
 *
 * Datagrams travel in batches, as the kernel's segmentation offload has them: `bytes` holds datagrams back to back,
 * each of `size` bytes, except that the last may be shorter. Both directions only lend `bytes`, until the call returns.
 */
export interface DatagramSocket {
  readonly local: Address;

  /** The receiver may change `bytes` in place, and may keep `from`. */
  onDatagrams: (from: Address, bytes: Uint8Array, size: number) => void;

  /** At most MAX_BATCH_BYTES and MAX_BATCH_PACKETS. Never throws or blocks: what cannot be sent is lost. */
  send(to: Address, bytes: Uint8Array, size?: number): void;

  close(): void;
}

export const MAX_BATCH_BYTES = 65_000;
export const MAX_BATCH_PACKETS = 64;

/** A TCP connection that carries a protocol of ours. No callback runs during a call, or after `close`. */
export interface ByteSocket {
  readonly remote: Address;

  /** Bytes written that the system has not taken yet. The writer must keep this bounded. */
  readonly queued: number;

  /** An outgoing connection is established. Writes before this are queued. */
  onOpen: () => void;

  /** `bytes` is only lent, until the call returns. */
  onData: (bytes: Uint8Array) => void;

  /** `queued` has returned to zero. */
  onDrain: () => void;

  /** The connection failed, or the other side closed it. */
  onClose: (error?: Error) => void;

  /** Copies the bytes. Never throws. */
  write(bytes: Uint8Array): void;

  close(): void;
}

/** A listening TCP socket. */
export interface Listener {
  readonly local: Address;
  close(): void;
}

/** One host's access to the network. Binding to port 0 picks a free port; a port in use throws. */
export interface Network {
  /** This host's IP addresses, now, loopback included. */
  addresses(): string[];

  /**
   * "::" takes IPv6 only, so that "0.0.0.0" can have the same port.
   * `mayFragment` is for other programs' datagrams, whose size is not ours to choose.
   */
  bind(local: Address, options?: { broadcast?: boolean; mayFragment?: boolean }): DatagramSocket;

  listen(local: Address, onConnection: (socket: ByteSocket) => void): Listener;

  /** Returns at once; a failure arrives as `onClose`. */
  connect(remote: Address): ByteSocket;
}

/** Calls back with a view of each packet in a batch. */
export function forEachPacket(bytes: Uint8Array, size: number, callback: (packet: Uint8Array) => void): void {
  if (size >= bytes.length) return callback(bytes);

  for (let start = 0; start < bytes.length; start += size) callback(bytes.subarray(start, start + size));
}
