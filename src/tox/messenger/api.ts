/** The messenger as its users see it. Every text that comes from a peer is passed on as it came, so escape it. */

import type { Conference, ConferenceEvents } from "./conference/api.ts";

/** Whether somebody wants to be disturbed. */
export type ToxStatus = "available" | "away" | "busy";

/** What `Tox.on` can listen for, and what the handler is given. */
export interface ToxEvents extends ConferenceEvents {
  /** Somebody who knows our Tox ID wants to be friends. Accept with `addFriend(publicKey)`; to refuse, do nothing. */
  request: { publicKey: string; text: string };

  /** A friend came online. */
  online: { friend: Friend };

  /** A friend went offline. Transfers with them have ended. */
  offline: { friend: Friend };

  /** A friend's name, status message or status changed. */
  presence: { friend: Friend };

  /** A friend began or stopped typing: see `isTyping`. */
  typing: { friend: Friend };

  /** A message, or an action (as with IRC's `/me`). Its sender gets a receipt, so while nobody listens it is printed. */
  message: { friend: Friend; text: string; action: boolean };

  /** A friend rang. Every call is declined at once. */
  call: { friend: Friend };

  /** A custom packet, its id byte first. */
  packet: { friend: Friend; bytes: Uint8Array };

  /** A friend offers a file. Accept or cancel it; while nobody listens for this, every offer is refused. */
  file: { friend: Friend; file: IncomingFile };

  /** A handler failed, or the profile could not be saved. While nobody listens for this, it is printed. */
  error: { error: unknown };
}

/** A Tox identity that is online. */
export interface Tox extends AsyncDisposable {
  /** The Tox ID, which others need to send a friend request. */
  readonly id: string;

  /** The lasting part of the Tox ID: its first 64 digits. */
  readonly publicKey: string;

  /** The next 8 digits. Setting others makes the old Tox ID useless for new requests; friends stay. */
  nospam: string;

  /** What friends and conferences call us, in at most 128 bytes. */
  name: string;

  /** A line that friends see, of at most 1007 bytes. */
  statusMessage: string;

  /** Whether we want to be disturbed. */
  status: ToxStatus;

  /** Whether the Tox network answers. */
  readonly isConnected: boolean;

  /** Every friend, those who have not answered our request included. */
  readonly friends: Friend[];

  /** Every conference that we are a member of. */
  readonly conferences: Conference[];

  /** Calls the handler for each such event. Returns a function that stops it. */
  on<Type extends keyof ToxEvents>(type: Type, handler: (event: ToxEvents[Type]) => unknown): () => void;

  /**
   * Given a Tox ID, sends a friend request with the text (at most 921 bytes) until it is answered.
   * Given a public key, adds the friend without a request, which is how one is accepted.
   * Adding somebody twice is harmless, and gives the same `Friend`.
   */
  addFriend(id: string, text?: string): Friend;

  /** Finds a friend by Tox ID or public key. */
  friend(id: string): Friend | undefined;

  /** Starts a conference with us as its only member. An audio conference carries its sound as lossy packets. */
  createConference(options?: { kind?: "text" | "audio" }): Conference;

  /** Writes the profile now. Changes are also written by themselves, within a second and on closing. */
  save(): Promise<void>;

  /** Goes offline, and leaves nothing running. Conferences are rejoined at the next start. It is safe to call twice. */
  close(): Promise<void>;
}

/** Somebody on the friend list. */
export interface Friend {
  /** Their lasting key, in hexadecimal. */
  readonly publicKey: string;

  /** The name that they last gave. */
  readonly name: string;

  /** The line that they last gave. */
  readonly statusMessage: string;

  /** The status that they last gave. */
  readonly status: ToxStatus;

  /** Whether they can be sent anything now. */
  readonly isOnline: boolean;

  /** Whether they are online by UDP, rather than through a relay. */
  readonly isDirect: boolean;

  /** Whether they are typing to us. */
  readonly isTyping: boolean;

  /** When they were last online, if ever. */
  readonly lastSeen: Date | undefined;

  /** Resolves as soon as they are online. */
  whenOnline(options?: { signal?: AbortSignal }): Promise<void>;

  /**
   * Sends a message, as several if it is longer than 1372 bytes, and resolves on the receipt for all of it.
   * Rejects with MeshError if they are offline, or go offline first; Tox stores nothing for later.
   */
  send(text: string, options?: { action?: boolean; signal?: AbortSignal }): Promise<void>;

  /** Tells them whether we are typing. */
  setTyping(isTyping: boolean): void;

  /**
   * Sends a custom packet of at most 1373 bytes. Its first byte is its id: 160 to 191 arrive reliably and in order, 200
   * to 254 may be lost. Returns false if it could not be sent.
   */
  sendPacket(bytes: Uint8Array): boolean;

  /** Offers a file. Throws MeshError if they are offline. */
  sendFile(file: FileToSend): FileTransfer;

  /** Ends the friendship. They only see us go offline. */
  remove(): void;
}

/** A file to offer. */
export interface FileToSend {
  /** The file's name, in at most 255 bytes. */
  name: string;

  /** The size in bytes. Without it, the file ends when its stream does. */
  size?: number;

  /** The 32 bytes by which the receiver can recognise the file later, and resume it. They are random by default. */
  id?: Uint8Array;

  /** The kind is 0 for an ordinary file, which is the default, and 1 for an avatar. */
  kind?: number;

  /** The content; or a function, called once the file is accepted, that gives it from the wanted offset on. */
  source:
    | ReadableStream<Uint8Array>
    | ((offset: number) => ReadableStream<Uint8Array> | Promise<ReadableStream<Uint8Array>>);
}

/** A file on its way, in either direction. */
export interface FileTransfer {
  /** The name that the sender gave. A peer's may be anything, such as `../x`: never use it as a path. */
  readonly name: string;

  /** The size in bytes, or undefined for a stream of unknown size. */
  readonly size: number | undefined;

  /** The sender's 32 bytes for recognising the file. */
  readonly id: Uint8Array;

  /** The kind is 0 for an ordinary file, and 1 for an avatar. */
  readonly kind: number;

  /** How far into the file the transfer has come, in bytes. */
  readonly position: number;

  /** Whether the receiver has accepted it. */
  readonly isAccepted: boolean;

  /** Whether either side has paused it. */
  readonly isPaused: boolean;

  /** Resolves when the receiver has the last byte. Rejects if it is refused, cancelled or cut off. */
  readonly done: Promise<void>;

  /** Holds the transfer until `resume`. */
  pause(): void;

  /** Undoes our own pause; the other side's is theirs to undo. */
  resume(): void;

  /** Refuses or ends the transfer. It is safe to call at any time. */
  cancel(): void;
}

/** A file that a friend offers. */
export interface IncomingFile extends FileTransfer {
  /**
   * Accepts it, from `offset` on. A reader that falls behind pauses the sender, and cancelling the stream cancels the
   * transfer. If the transfer breaks off, the stream gives what had arrived and then fails.
   */
  accept(options?: { offset?: number }): ReadableStream<Uint8Array>;
}
