/** The save format that Tox programs share (specification: "State Format"). */

import { concatBytes, equalBytes, NO_BYTES } from "../../base/bytes.ts";
import type { Nacl } from "../../base/nacl.ts";
import { KEY_BYTES } from "../../crypto/nacl.ts";
import { NOSPAM_BYTES } from "../friends/handle.ts";
import { type PackedNode, packNodes, unpackNodes } from "../packed_node.ts";
import { decodeConferences, encodeConferences } from "./conferences.ts";
import { decodeFriends, encodeFriends } from "./friends.ts";
import { emptyProfile, MAX_NAME_BYTES, MAX_STATUS_MESSAGE_BYTES, type Profile, type Section } from "./profile.ts";
import { cutOff, damaged, FieldReader, littleEndian, ToxProfileError } from "./reader.ts";

export const PROFILE_MAGIC: Uint8Array = Uint8Array.of(0, 0, 0, 0, 0x1f, 0x1b, 0xed, 0x15);

const SECTION_MARK = 0x01ce;
const DHT_MAGIC = 0x0159000d;
const DHT_SECTION_MARK = 0x11ce;
const DHT_NODES = 4;

const Type = {
  KEYS: 1,
  DHT: 2,
  FRIENDS: 3,
  NAME: 4,
  STATUS_MESSAGE: 5,
  STATUS: 6,
  RELAYS: 10,
  PATH_NODES: 11,
  CONFERENCES: 20,
  END: 255,
} as const;

/** Throws ToxProfileError unless the whole profile can be read. */
export function decodeProfile(bytes: Uint8Array, nacl: Nacl): Profile {
  const start = bytes.subarray(0, PROFILE_MAGIC.length);
  if (!equalBytes(start, PROFILE_MAGIC.subarray(0, start.length))) {
    throw new ToxProfileError("NOT_A_PROFILE", "the file is not a Tox profile");
  }

  // The end mark is the only proof that no section is missing. libtoxcore leaves a run of zeros after it.
  const reader = new FieldReader(bytes.subarray(PROFILE_MAGIC.length), cutOff);
  const sections = [];

  do sections.push(readSection(reader, SECTION_MARK)); while (sections[sections.length - 1].type !== Type.END);

  const profile = readKeys(sections.filter(({ type }) => type === Type.KEYS), nacl);
  for (const section of sections) applySection(profile, section);
  return profile;
}

export function encodeProfile(profile: Profile): Uint8Array {
  const dhtSections = [{ type: DHT_NODES, bytes: packNodes(profile.nodes) }, ...profile.unknownDhtSections];

  const sections = [
    { type: Type.KEYS, bytes: concatBytes(profile.nospam, profile.keys.publicKey, profile.keys.secretKey) },
    { type: Type.DHT, bytes: concatBytes(littleEndian(DHT_MAGIC, 4), writeSections(dhtSections, DHT_SECTION_MARK)) },
    { type: Type.FRIENDS, bytes: encodeFriends(profile.friends) },
    { type: Type.NAME, bytes: profile.name },
    { type: Type.STATUS_MESSAGE, bytes: profile.statusMessage },
    { type: Type.STATUS, bytes: Uint8Array.of(profile.status) },
    { type: Type.RELAYS, bytes: packNodes(profile.relays) },
    { type: Type.PATH_NODES, bytes: packNodes(profile.pathNodes) },
    { type: Type.CONFERENCES, bytes: encodeConferences(profile.conferences) },
    ...profile.unknownSections,
    { type: Type.END, bytes: NO_BYTES },
  ];

  return concatBytes(PROFILE_MAGIC, writeSections(sections, SECTION_MARK));
}

function readSection(reader: FieldReader, mark: number): Section {
  const length = reader.number(4);
  const type = reader.number(2);
  if (reader.number(2) !== mark) throw damaged("a section does not begin where it should");

  return { type, bytes: reader.bytes(length) };
}

function writeSections(sections: readonly Section[], mark: number): Uint8Array {
  return concatBytes(
    ...sections.map(({ type, bytes }) =>
      concatBytes(littleEndian(bytes.length, 4), littleEndian(type, 2), littleEndian(mark, 2), bytes)
    ),
  );
}

function readKeys(sections: Section[], nacl: Nacl): Profile {
  if (sections.length !== 1) throw damaged(`it has ${sections.length} key sections, needs 1`);

  const reader = new FieldReader(sections[0].bytes, () => damaged("its keys are too short"));
  const nospam = reader.bytes(NOSPAM_BYTES);
  const keys = { publicKey: reader.bytes(KEY_BYTES), secretKey: reader.bytes(KEY_BYTES) };
  if (!equalBytes(nacl.publicKey(keys.secretKey), keys.publicKey)) throw damaged("its two keys do not match");

  return emptyProfile(keys, nospam);
}

function applySection(profile: Profile, section: Section): void {
  const { type, bytes } = section;

  if (type === Type.DHT) applyDhtSection(profile, bytes);
  else if (type === Type.FRIENDS) profile.friends = profile.friends.concat(decodeFriends(bytes));
  else if (type === Type.NAME) profile.name = atMost(bytes, MAX_NAME_BYTES, "name");
  else if (type === Type.STATUS_MESSAGE) profile.statusMessage = atMost(bytes, MAX_STATUS_MESSAGE_BYTES, "status text");
  else if (type === Type.STATUS) profile.status = atMost(bytes, 1, "status")[0] ?? 0;
  else if (type === Type.RELAYS) profile.relays = readNodes(bytes);
  else if (type === Type.PATH_NODES) profile.pathNodes = readNodes(bytes);
  else if (type === Type.CONFERENCES) profile.conferences = profile.conferences.concat(decodeConferences(bytes));
  else if (type !== Type.KEYS && type !== Type.END) profile.unknownSections.push(section);
}

function applyDhtSection(profile: Profile, bytes: Uint8Array): void {
  const reader = new FieldReader(bytes, () => damaged("its DHT section is too short"));
  if (reader.number(4) !== DHT_MAGIC) throw damaged("its DHT section has a wrong mark");

  while (reader.remaining > 0) {
    const section = readSection(reader, DHT_SECTION_MARK);

    if (section.type === DHT_NODES) profile.nodes = readNodes(section.bytes);
    else profile.unknownDhtSections.push(section);
  }
}

/** Nodes are only hints for the next start, so a list that cannot be read is no reason to refuse the identity. */
function readNodes(bytes: Uint8Array): PackedNode[] {
  return unpackNodes(bytes) ?? [];
}

function atMost(bytes: Uint8Array, limit: number, what: string): Uint8Array {
  if (bytes.length > limit) throw damaged(`its ${what} has ${bytes.length} bytes where ${limit} fit`);
  return bytes;
}
