/** The friends section: libtoxcore's structure as it lies in memory, padding included. Its numbers are big endian. */

import { dataView } from "../../base/bytes.ts";
import { KEY_BYTES } from "../../crypto/nacl.ts";
import { NOSPAM_BYTES } from "../friends/handle.ts";
import { MAX_NAME_BYTES, MAX_STATUS_MESSAGE_BYTES, type SavedFriend } from "./profile.ts";
import { damaged } from "./reader.ts";

const RECORD_BYTES = 2216;
const KEY_AT = 1;
const STATUS_AT = 2200;
const NOSPAM_AT = 2204;
const LAST_SEEN_AT = 2208;

const REQUEST = { at: 33, limit: 1024, lengthAt: 1058 };
const NAME = { at: 1060, limit: MAX_NAME_BYTES, lengthAt: 1188 };
const STATUS_MESSAGE = { at: 1190, limit: MAX_STATUS_MESSAGE_BYTES, lengthAt: 2198 };

type TextField = typeof NAME;

const State = { NONE: 0, ADDED: 1, REQUESTED: 2, CONFIRMED: 3 } as const;

export function decodeFriends(bytes: Uint8Array): SavedFriend[] {
  if (bytes.length % RECORD_BYTES !== 0) throw damaged("its friend list ends inside a friend");

  const friends = [];

  for (let start = 0; start < bytes.length; start += RECORD_BYTES) {
    if (bytes[start] !== State.NONE) friends.push(decodeFriend(bytes.subarray(start, start + RECORD_BYTES)));
  }

  return friends;
}

function decodeFriend(record: Uint8Array): SavedFriend {
  const friend: SavedFriend = {
    publicKey: record.slice(KEY_AT, KEY_AT + KEY_BYTES),
    name: readText(record, NAME),
    statusMessage: readText(record, STATUS_MESSAGE),
    status: record[STATUS_AT],
    lastSeen: Math.min(Number(dataView(record).getBigUint64(LAST_SEEN_AT)), Number.MAX_SAFE_INTEGER),
  };

  if (record[0] < State.CONFIRMED) {
    const nospam = record.slice(NOSPAM_AT, NOSPAM_AT + NOSPAM_BYTES);
    friend.request = { text: readText(record, REQUEST), nospam, wasSent: record[0] === State.REQUESTED };
  }

  return friend;
}

export function encodeFriends(friends: readonly SavedFriend[]): Uint8Array {
  const bytes = new Uint8Array(friends.length * RECORD_BYTES);

  for (const [index, friend] of friends.entries()) {
    const record = bytes.subarray(index * RECORD_BYTES, (index + 1) * RECORD_BYTES);

    record[0] = State.CONFIRMED;
    record.set(friend.publicKey, KEY_AT);
    writeText(record, NAME, friend.name);
    writeText(record, STATUS_MESSAGE, friend.statusMessage);
    record[STATUS_AT] = friend.status;
    dataView(record).setBigUint64(LAST_SEEN_AT, BigInt(friend.lastSeen));

    if (friend.request) {
      record[0] = friend.request.wasSent ? State.REQUESTED : State.ADDED;
      writeText(record, REQUEST, friend.request.text);
      record.set(friend.request.nospam, NOSPAM_AT);
    }
  }

  return bytes;
}

function readText(record: Uint8Array, { at, limit, lengthAt }: TextField): Uint8Array {
  const length = dataView(record).getUint16(lengthAt);
  if (length > limit) throw damaged(`a friend has a text of ${length} bytes where ${limit} fit`);

  return record.slice(at, at + length);
}

function writeText(record: Uint8Array, { at, lengthAt }: TextField, text: Uint8Array): void {
  record.set(text, at);
  dataView(record).setUint16(lengthAt, text.length);
}
