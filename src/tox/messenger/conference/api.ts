/** Conferences as their users see them. Nothing in a conference is signed: any member can pose as any other. */

import type { Friend } from "../api.ts";

/** The events of conferences, for `Tox.on`. Our own messages and changes cause none. */
export interface ConferenceEvents {
  /** A friend invites us. `join` resolves once we are a member; to decline, do nothing. */
  conferenceInvite: {
    friend: Friend;
    kind: "text" | "audio";
    join(options?: { signal?: AbortSignal }): Promise<Conference>;
  };

  /** A message or an action from another member. */
  conferenceMessage: { conference: Conference; peer: ConferencePeer; text: string; action: boolean };

  /** A lossy packet from another member, its id byte first. */
  conferencePacket: { conference: Conference; peer: ConferencePeer; bytes: Uint8Array };

  /** The title changed, or we have just learnt it. */
  conferenceTitle: { conference: Conference };

  /** Somebody joined, left, froze, came back or took another name. */
  conferencePeers: { conference: Conference };
}

/** Another member of a conference, at the moment of asking. */
export interface ConferencePeer {
  /** Their lasting key, in hexadecimal. */
  readonly publicKey: string;

  /** The name that they last gave. */
  readonly name: string;

  /** This is false for a frozen member: one who has gone offline without leaving, and may be back. */
  readonly isOnline: boolean;

  /** When they were last heard. */
  readonly lastSeen: Date;
}

/** A group chat. Membership is saved in the profile, and taken up again through any member who is a friend. */
export interface Conference {
  /** The id in hexadecimal, which is the same for every member. A member's friend who knows it can join. */
  readonly id: string;

  /** What its founder made the conference for. */
  readonly kind: "text" | "audio";

  /** Any member may set the title, to between 1 and 128 bytes. */
  title: string;

  /** The other members, frozen ones included. */
  readonly peers: ConferencePeer[];

  /** Invites a friend. Throws MeshError if they are offline. */
  invite(friend: Friend): void;

  /** Sends a message, as several if it is longer than 1363 bytes. Throws MeshError if no member is in reach. */
  send(text: string, options?: { action?: boolean }): void;

  /** Sends at most 1366 bytes that may be lost, id byte first (192 is audio). Returns false if nobody is in reach. */
  sendPacket(bytes: Uint8Array): boolean;

  /** Leaves for good. It is safe to call twice. */
  leave(): void;
}
