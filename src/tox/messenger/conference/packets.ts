/** The packets of conferences (specification: "Group"). */

import { concatBytes, dataView } from "../../../base/bytes.ts";
import { KEY_BYTES } from "../../../crypto/nacl.ts";
import { MAX_PACKET_BYTES } from "../../net_crypto/data_cipher.ts";
import { MAX_NAME_BYTES } from "../../save/profile.ts";

export const Packet = { INVITE: 0x60, ONLINE: 0x61, DIRECT: 0x62, MESSAGE: 0x63, REJOIN: 0x64, LOSSY: 0xc7 } as const;

/** The second byte of an INVITE packet. */
export const Invite = { OFFER: 0, ACCEPT: 1, ACCEPT_AS_MEMBER: 2 } as const;

/** What a DIRECT packet says to the neighbour that it is sent to. */
export const Direct = { INTRODUCED: 0x01, PEER_QUERY: 0x08, PEER_LIST: 0x09, TITLE: 0x0a } as const;

/** What a MESSAGE packet says to everybody. */
export const Message = {
  PING: 0x00,
  NEW_PEER: 0x10,
  LEAVE: 0x11,
  FREEZE: 0x12,
  NAME: 0x30,
  TITLE: 0x31,
  TEXT: 0x40,
  ACTION: 0x41,
} as const;

/** The kinds of conference, by their type byte. */
export const KINDS = ["text", "audio"] as const;

/** DIRECT, MESSAGE and LOSSY begin with their id and the receiver's number for the conference. The body follows. */
export const BODY_AT = 3;

/** The author's peer number, the message's number and its id. */
export const MESSAGE_HEAD_BYTES = 7;

/** The author's peer number and the packet's number. */
export const LOSSY_HEAD_BYTES = 4;

export const MAX_TEXT_BYTES = MAX_PACKET_BYTES - BODY_AT - MESSAGE_HEAD_BYTES;
export const MAX_LOSSY_BYTES = MAX_PACKET_BYTES - BODY_AT - LOSSY_HEAD_BYTES;
export const INTRODUCTION_BYTES = 2 + 2 * KEY_BYTES;

/** Who a peer number stands for. */
export interface Introduction {
  readonly number: number;
  readonly publicKey: Uint8Array;
  readonly dhtKey: Uint8Array;
}

export interface ListedPeer extends Introduction {
  readonly name: Uint8Array;
}

export function word(value: number): Uint8Array {
  return Uint8Array.of(value >> 8, value);
}

export function encodeIntroduction({ number, publicKey, dhtKey }: Introduction): Uint8Array {
  return concatBytes(word(number), publicKey, dhtKey);
}

/** The caller must give at least INTRODUCTION_BYTES. */
export function decodeIntroduction(bytes: Uint8Array): Introduction {
  return {
    number: dataView(bytes).getUint16(0),
    publicKey: bytes.slice(2, 2 + KEY_BYTES),
    dhtKey: bytes.slice(2 + KEY_BYTES, INTRODUCTION_BYTES),
  };
}

/** The bodies of as many DIRECT packets as the list needs. */
export function encodePeerList(peers: readonly ListedPeer[]): Uint8Array[] {
  const bodies = [];
  let body = Uint8Array.of(Direct.PEER_LIST);

  for (const peer of peers) {
    const entry = concatBytes(encodeIntroduction(peer), Uint8Array.of(peer.name.length), peer.name);

    if (BODY_AT + body.length + entry.length > MAX_PACKET_BYTES) {
      bodies.push(body);
      body = Uint8Array.of(Direct.PEER_LIST);
    }

    body = concatBytes(body, entry);
  }

  return [...bodies, body];
}

export function decodePeerList(bytes: Uint8Array): ListedPeer[] | undefined {
  const peers = [];

  for (let start = 0; start < bytes.length;) {
    const nameAt = start + INTRODUCTION_BYTES + 1;
    const nameLength = bytes[nameAt - 1];
    if (nameAt > bytes.length || nameLength > MAX_NAME_BYTES || nameAt + nameLength > bytes.length) return undefined;

    peers.push({ ...decodeIntroduction(bytes.subarray(start)), name: bytes.slice(nameAt, nameAt + nameLength) });
    start = nameAt + nameLength;
  }

  return peers;
}
