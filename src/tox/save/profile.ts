/** What a Tox profile holds. Texts stay bytes, so that one which is not valid UTF-8 is written back as it was. */

import { NO_BYTES } from "../../base/bytes.ts";
import type { Environment } from "../../base/environment.ts";
import { randomBytes } from "../../base/random.ts";
import { generateKeyPair, type KeyPair } from "../../crypto/nacl.ts";
import { NOSPAM_BYTES } from "../friends/handle.ts";
import type { PackedNode } from "../packed_node.ts";

export const MAX_NAME_BYTES = 128;
export const MAX_STATUS_MESSAGE_BYTES = 1007;

export interface Presence {
  name: Uint8Array;
  statusMessage: Uint8Array;

  /** The status is 0 for available, 1 for away, and 2 for busy. */
  status: number;
}

export interface SavedFriend extends Presence {
  readonly publicKey: Uint8Array;

  /** When the friend was last online, in seconds since 1970, or 0 for never. */
  lastSeen: number;

  /** Our friend request, until it is answered. */
  request?: { readonly text: Uint8Array; readonly nospam: Uint8Array; readonly wasSent: boolean };
}

export interface SavedPeer {
  readonly publicKey: Uint8Array;
  readonly dhtKey: Uint8Array;
  readonly number: number;

  /** When the member was last heard, in seconds since 1970. */
  readonly lastActive: number;
  readonly name: Uint8Array;
}

export interface SavedConference {
  /** The type byte, then the 32-byte id, as packets carry them. */
  readonly identifier: Uint8Array;
  readonly messageNumber: number;
  readonly lossyNumber: number;
  readonly ownNumber: number;
  readonly title: Uint8Array;
  readonly peers: readonly SavedPeer[];
}

export interface Section {
  readonly type: number;
  readonly bytes: Uint8Array;
}

export interface Profile extends Presence {
  keys: KeyPair;
  nospam: Uint8Array;
  friends: SavedFriend[];
  conferences: SavedConference[];
  nodes: PackedNode[];
  relays: PackedNode[];
  pathNodes: PackedNode[];

  /** What other programs stored, such as newer group chats. */
  unknownSections: Section[];
  unknownDhtSections: Section[];
}

export function emptyProfile(keys: KeyPair, nospam: Uint8Array): Profile {
  return {
    keys,
    nospam,
    name: NO_BYTES,
    statusMessage: NO_BYTES,
    status: 0,
    friends: [],
    conferences: [],
    nodes: [],
    relays: [],
    pathNodes: [],
    unknownSections: [],
    unknownDhtSections: [],
  };
}

export function generateProfile({ nacl, random }: Environment): Profile {
  return emptyProfile(generateKeyPair(nacl, random), randomBytes(random, NOSPAM_BYTES));
}
