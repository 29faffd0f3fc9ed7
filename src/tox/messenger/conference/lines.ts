/** The conferences' one hold on each friend connection, so that a packet is handled once however many share it. */

import { decodeHex } from "../../../base/bytes.ts";
import type { FriendConnection, FriendListener, Friends } from "../../friends/types.ts";

/** The friend connections that conferences share, by public key in hexadecimal. */
export class Lines {
  readonly #connections: Friends;
  readonly #listenerFor: (key: string) => FriendListener;
  readonly #lines = new Map<string, { connection: FriendConnection; users: number }>();

  constructor(connections: Friends, listenerFor: (key: string) => FriendListener) {
    this.#connections = connections;
    this.#listenerFor = listenerFor;
  }

  get(key: string): FriendConnection | undefined {
    return this.#lines.get(key)?.connection;
  }

  hold(key: string): FriendConnection {
    const line = this.#lines.get(key) ??
      { connection: this.#connections.connect(decodeHex(key), this.#listenerFor(key)), users: 0 };

    line.users++;
    this.#lines.set(key, line);
    return line.connection;
  }

  release(key: string): void {
    const line = this.#lines.get(key);
    if (!line || --line.users > 0) return;

    this.#lines.delete(key);
    line.connection.release();
  }

  close(): void {
    for (const { connection } of this.#lines.values()) connection.release();
    this.#lines.clear();
  }
}
