/**
 * Limits how much a relay has yet to read, using pings as acknowledgements.
 *
 * libtoxcore reads a frame only when all of it has arrived. If its socket fills in the middle of one, the part that it
 * will not read keeps the TCP window shut, the rest never comes, and the connection is dead. Linux may free nothing
 * until the socket has been read empty, so this window does not slide: a burst is read whole before the next begins.
 */

import { encodeText, equalBytes } from "../../base/bytes.ts";
import { MAX_BOX_BYTES } from "./frames.ts";

/** This is under the 64 KiB window that Linux starts with. */
export const READ_WINDOW_BYTES = 48 * 1024;

/** A burst leaves room for the frame that crosses the line, and for the ping. */
const BURST_BYTES = READ_WINDOW_BYTES - 2 * MAX_BOX_BYTES;

/** A relay that pings with this id reads whatever arrives, and needs no window. To libtoxcore it is just a ping. */
export const READS_FREELY_PING = encodeText("hashmesh");

const END_OF_BURST_PING = encodeText("all read");

export class ReadWindow {
  #queued = 0;
  #written = 0;
  #endsOfBursts: number[] = [];
  #burstStart = 0;
  #isPingNext = false;

  /** Counts a frame as it is queued. If this returns a ping id, that ping must follow the frame. */
  queue(frameBytes: number): Uint8Array | undefined {
    this.#queued += frameBytes;

    if (this.#isPingNext) this.#endsOfBursts.push(this.#burstStart = this.#queued);
    this.#isPingNext = this.#queued - this.#burstStart >= BURST_BYTES;
    return this.#isPingNext ? END_OF_BURST_PING : undefined;
  }

  /** Whether the next frame may go to the socket; if so, it counts as written. */
  take(frameBytes: number): boolean {
    if (this.#written === this.#endsOfBursts[0]) return false;

    this.#written += frameBytes;
    return true;
  }

  /** Takes the id of a pong. Returns true if it lets the next burst begin. */
  acknowledge(id: Uint8Array): boolean {
    const isAwaited = this.#written === this.#endsOfBursts[0] && equalBytes(id, END_OF_BURST_PING);

    if (isAwaited) this.#endsOfBursts.shift();
    return isAwaited;
  }
}
