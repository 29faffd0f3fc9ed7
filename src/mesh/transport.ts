/** What a mesh needs from UDP, TCP, WebSocket, serial, Tox or a router. A new transport is one module of this shape. */

import type { CoreLink } from "../link/link.ts";
import type { Path } from "../wire/path.ts";
import type { Pipe } from "../wire/pipe.ts";

/** Takes a batch, laid out as for `Pipe.send`, and may change it in place. Returns false if none of it was telehash. */
export type PacketReceiver = (pipe: Pipe, bytes: Uint8Array, size: number) => boolean;

export interface Transport {
  /** The mesh calls this once, when the transport is added to it. */
  start(receive: PacketReceiver): void;

  /** Where others can reach this endpoint, best first. */
  paths(): Path[];

  /** Changes what all transports list together, as for a machine that cannot see its public address. */
  revise?(paths: Path[]): Path[];

  /**
   * A pipe for this link, or undefined if the path is not this transport's or is malformed. Sends nothing to the peer
   * yet. A pinned path comes from the user, and any other from the network.
   */
  pipe(path: Path, link: CoreLink, options?: { isPinned?: boolean }): Pipe | undefined;

  close(): void;
}
