/** The one error class for network outcomes. A caller's mistake throws TypeError, RangeError or SyntaxError instead. */

/**
 * What went wrong on the network.
 *
 * - `PEER_NOT_FOUND`: there is no key or no usable path for the peer.
 * - `TIMED_OUT`: the peer did not answer. It may be off, out of reach, or not admit us.
 * - `REFUSED`: the peer answered, and said no.
 * - `RESET`: the peer broke off a stream that was open.
 * - `PEER_RESTARTED`: the peer came back without its open streams.
 * - `CLOSED`: the stream, link or mesh was closed at this end.
 */
export type MeshErrorCode = "PEER_NOT_FOUND" | "TIMED_OUT" | "REFUSED" | "RESET" | "PEER_RESTARTED" | "CLOSED";

/** A failure on the network. Tell the kinds apart by `code`; the message is for people. */
export class MeshError extends Error {
  /** Which kind of failure this is. */
  readonly code: MeshErrorCode;

  /** Makes an error of the given kind. */
  constructor(code: MeshErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.name = "MeshError";
    this.code = code;
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
