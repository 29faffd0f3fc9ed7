/** What TCP, TLS and WebSocket have in common: an ordered connection that carries whole packets. */

/** This is larger than any packet that hashmesh or telehash-js sends. A longer one ends the connection. */
export const MAX_RECEIVED_PACKET_BYTES = 4096;

/** No callback runs during a call, or after `close`. */
export interface Connection {
  /** Bytes sent that the system has not taken yet. The sender must keep this bounded. */
  readonly queued: number;

  /** The packet is only lent, and may be changed in place. */
  onPacket: (packet: Uint8Array) => void;

  /** Runs when the connection fails, or the other side closes it or breaks the framing. */
  onClose: (error?: Error) => void;

  /** Takes a batch, as `Pipe.send` does. What is sent before the connection is established is queued. */
  send(bytes: Uint8Array, size: number): void;

  close(): void;
}
