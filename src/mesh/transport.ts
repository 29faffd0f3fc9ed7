/** What a mesh needs from UDP, TCP, WebSocket, serial, Tox or a router. A new transport is one module of this shape. */

import type { Path } from "../wire/path.ts";
import type { Link } from "./link.ts";

/** A link uses the working pipe of the lowest rank. */
export const Rank = { local: 0, datagram: 1, stream: 2, relay: 3 } as const;

/**
 * The way to one remote address. It may lose, repeat and reorder packets, and stays usable for as long as anyone holds
 * it: one that rests on a connection dials again when it is next sent to, if it can.
 */
export interface Pipe {
  /** Equal for pipes that lead the same way, and unique across transports. */
  readonly key: string;

  /** The remote end. */
  readonly path: Path;
  readonly rank: number;

  /** The largest packet, with its cloak, that is taken to get through. */
  readonly mtu: number;

  /** Where the real limit has to be probed for: the most that it could be. */
  readonly maxMtu?: number;

  /** "negotiated" cloaks only towards hashmesh, for transports on which stock telehash cannot read a cloak. */
  readonly cloaking: "always" | "negotiated" | "never";

  /** The speed of a slow line, so that timeouts can allow for it before anything has been measured. */
  readonly bytesPerSecond?: number;

  /** For a pipe through a router: the pipe to that router. */
  readonly carrier?: Pipe;

  /** For a pipe through a router: whether what arrives on this other pipe has come that way. */
  isCarriedBy?(pipe: Pipe): boolean;

  /** Takes each handshake message, without a cloak, for a pipe that carries those apart from channel packets. */
  sendMessage?(packet: Uint8Array): void;

  /** Called before a probe when the pipe is in doubt, for one that can do something about it. */
  mend?(): void;

  /**
   * Sends a batch: packets back to back, each of `size` bytes, except that the last may be shorter.
   * `bytes` is only lent. Never throws or blocks; what cannot be sent or queued is dropped.
   * It may use a channel on another link to send a handshake, but not to send a channel packet.
   */
  send(bytes: Uint8Array, size: number): void;
}

/** Takes a batch, laid out as for `Pipe.send`, and may change it in place. Returns false if none of it was telehash. */
export type Receiver = (pipe: Pipe, bytes: Uint8Array, size: number) => boolean;

export interface Transport {
  /** Called once, when it is added to a mesh. */
  start(receive: Receiver): void;

  /** Where others can reach this endpoint, best first. */
  paths(): Path[];

  /**
   * A pipe for this link, or undefined if the path is not this transport's or is malformed. Sends nothing to the peer
   * yet. A pinned path comes from the user, and any other from the network.
   */
  pipe(path: Path, link: Link, options?: { isPinned?: boolean }): Pipe | undefined;

  close(): void;
}
