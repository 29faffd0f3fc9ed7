/** The conferences section, which is newer than the specification. */

import { concatBytes } from "../../base/bytes.ts";
import { KEY_BYTES } from "../../crypto/nacl.ts";
import { MAX_NAME_BYTES, type SavedConference, type SavedPeer } from "./profile.ts";
import { damaged, FieldReader, littleEndian } from "./reader.ts";

/** A conference's identifier is a type byte and an id. */
export const IDENTIFIER_BYTES = 33;

export function decodeConferences(bytes: Uint8Array): SavedConference[] {
  const reader = new FieldReader(bytes, () => damaged("its conference list ends inside a conference"));
  const conferences = [];

  while (reader.remaining > 0) {
    const identifier = reader.bytes(IDENTIFIER_BYTES);
    const messageNumber = reader.number(4);
    const lossyNumber = reader.number(2);
    const ownNumber = reader.number(2);
    const peerCount = reader.number(4);
    const title = readName(reader);

    const peers = [];
    while (peers.length < peerCount) peers.push(readPeer(reader));

    conferences.push({ identifier, messageNumber, lossyNumber, ownNumber, title, peers });
  }

  return conferences;
}

function readPeer(reader: FieldReader): SavedPeer {
  return {
    publicKey: reader.bytes(KEY_BYTES),
    dhtKey: reader.bytes(KEY_BYTES),
    number: reader.number(2),
    lastActive: Math.min(reader.number(8), Number.MAX_SAFE_INTEGER),
    name: readName(reader),
  };
}

function readName(reader: FieldReader): Uint8Array {
  const length = reader.number(1);
  if (length > MAX_NAME_BYTES) throw damaged(`a conference has a name of ${length} bytes where ${MAX_NAME_BYTES} fit`);

  return reader.bytes(length);
}

export function encodeConferences(conferences: readonly SavedConference[]): Uint8Array {
  return concatBytes(...conferences.map((conference) =>
    concatBytes(
      conference.identifier,
      littleEndian(conference.messageNumber, 4),
      littleEndian(conference.lossyNumber, 2),
      littleEndian(conference.ownNumber, 2),
      littleEndian(conference.peers.length, 4),
      Uint8Array.of(conference.title.length),
      conference.title,
      ...conference.peers.map(encodePeer),
    )
  ));
}

function encodePeer({ publicKey, dhtKey, number, lastActive, name }: SavedPeer): Uint8Array {
  const numbers = [littleEndian(number, 2), littleEndian(lastActive, 8), Uint8Array.of(name.length)];
  return concatBytes(publicKey, dhtKey, ...numbers, name);
}
