/** Where two strangers who share a pairing code can trade a few small messages: the Tox onion, or a common router. */

export const MAX_MEETING_MESSAGE_BYTES = 700;

/** A host waits at a point and only replies. A guest speaks first. */
export type MeetingRole = "host" | "guest";

/** May keep `message`. A host's `reply` goes back to the guest who sent it, and is called at most once, at once. */
export type MeetingHandler = (message: Uint8Array, reply: (message: Uint8Array) => void) => void;

export interface Meeting {
  /** Sends a guest's message to every host at the point, and repeats it until the next `send` or `close`. */
  send(message: Uint8Array): void;

  close(): void;
}

/** Messages may be lost, repeated, read and forged. Whoever runs the place learns `point`, so it must hold no secret. */
export interface MeetingPlace {
  /** `point` is at most 64 ASCII characters. */
  meet(point: string, role: MeetingRole, onMessage: MeetingHandler): Meeting;
}
