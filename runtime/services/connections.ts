/** The channels that one service or forward has joined to local TCP connections, so that stopping it ends them. */

import type { MeshError } from "../../src/base/errors.ts";
import type { TcpSocket } from "../../src/base/network.ts";
import type { ReliableChannel } from "../../src/e3x/reliable_channel.ts";
import { splice } from "./splice.ts";

export interface Dialling {
  /** The signal aborts if the peer gives up first. */
  dial(signal: AbortSignal): Promise<TcpSocket>;

  /** Turns a failure of `dial` into what the peer is told. */
  explain(error: unknown): string;
}

export class Connections {
  readonly #channels = new Set<ReliableChannel>();

  get size(): number {
    return this.#channels.size;
  }

  /** Joins the two with `splice`, and settles when they have ended. */
  async join(channel: ReliableChannel, socket: TcpSocket): Promise<MeshError | undefined> {
    this.#channels.add(channel);
    const error = await splice(channel, socket);
    this.#channels.delete(channel);
    return error;
  }

  /** Accepts a channel that the peer opened once the dialling succeeds. `first` is the body of its open. */
  async serve(channel: ReliableChannel, first: Uint8Array, { dial, explain }: Dialling): Promise<void> {
    const abandoned = new AbortController();
    channel.onClose = () => abandoned.abort();
    this.#channels.add(channel);

    try {
      const socket = await dial(abandoned.signal);

      // A new connection has room for far more than one packet.
      if (first.length > 0 && socket.write(first) < first.length) channel.fail("the open's body is too large");
      await splice(channel, socket);
    } catch (error) {
      if (!abandoned.signal.aborted) channel.fail(explain(error));
    } finally {
      this.#channels.delete(channel);
    }
  }

  failAll(reason: string): void {
    for (const channel of this.#channels) channel.fail(reason);
  }
}
