/** Numbers that the messenger protocol fixes (specification: "Messenger"). */

import { MAX_PACKET_BYTES } from "../net_crypto/data_cipher.ts";
import type { ToxStatus } from "./api.ts";

export const Packet = {
  ONLINE: 0x18,
  OFFLINE: 0x19,
  NAME: 0x30,
  STATUS_MESSAGE: 0x31,
  STATUS: 0x32,
  TYPING: 0x33,
  MESSAGE: 0x40,
  ACTION: 0x41,
  CALL: 0x45,
  FILE_OFFER: 0x50,
  FILE_CONTROL: 0x51,
  FILE_DATA: 0x52,
} as const;

export const Control = { ACCEPT: 0, PAUSE: 1, CANCEL: 2, SEEK: 3 } as const;

/** Whose file a control packet is about, as its sender sees it. */
export const Direction = { SENDING: 0, RECEIVING: 1 } as const;

/** The statuses, by their number on the wire. */
export const STATUSES: readonly ToxStatus[] = ["available", "away", "busy"];

export const MAX_MESSAGE_BYTES = MAX_PACKET_BYTES - 1;

/** Every piece of a file but the last has exactly this size. */
export const PIECE_BYTES = MAX_PACKET_BYTES - 2;
export const FILE_ID_BYTES = 32;
export const MAX_FILE_NAME_BYTES = 255;
export const FILE_NUMBERS = 256;

export function isCustomLossless(id: number): boolean {
  return id >= 160 && id <= 191;
}

export function isCustomLossy(id: number): boolean {
  return id >= 200 && id <= 254;
}
