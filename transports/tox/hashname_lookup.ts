/**
 * Turns a bare hashname into keys and a Tox path, at the meeting point that the hashname names.
 *
 * The guest says who it is. If the host admits that hashname, it answers with an E3X message, which only the real guest
 * can read and only the real host can make. So it does not matter that anybody can come to the point, or pose as it.
 */

import { concatBytes, decodeHex, encodeHex } from "../../src/base/bytes.ts";
import { KEY_BYTES } from "../../src/crypto/nacl.ts";
import { decodeAttachment } from "../../src/e3x/handshake.ts";
import type { CoreMesh } from "../../src/mesh/mesh.ts";
import { MAX_MEETING_MESSAGE_BYTES, type Meeting, type MeetingPlace } from "../../src/pairing/meeting.ts";
import { split } from "../../src/tox/fields.ts";
import type { AnnounceNode } from "../../src/tox/onion/data_packet.ts";
import type { Keys } from "../../src/wire/hashname.ts";
import { decodeOnionMessage, encodeOnionMessage } from "./onion_message.ts";

/** A packet with no head, so that the message can never be taken for a handshake. */
const NO_HEAD = new Uint8Array(2);

export interface Whereabouts {
  readonly toxKey: Uint8Array;
  readonly announceNodes: readonly AnnounceNode[];
}

/** Answers those whom the mesh admits, until the meeting is closed. */
export function answerLookups(mesh: CoreMesh, place: MeetingPlace, whereabouts: () => Whereabouts): Meeting {
  return place.meet(mesh.hashname, "host", (request, reply) => {
    const [idByte, attachment] = split(request, 1);
    const local = mesh.identities.get(encodeHex(idByte));
    const guest = local && decodeAttachment(attachment, local.cipherSetId);
    if (!local || !guest || !mesh.admission.admits(guest.hashname)) return mesh.drops.count("stranger");

    const { toxKey, announceNodes } = whereabouts();
    const inner = concatBytes(NO_HEAD, toxKey, encodeOnionMessage({ announceNodes, body: local.attachment }));
    const answer = local.cipher.exchangeWith(guest.key)?.sealMessage(inner);

    // A 2a message does not fit.
    if (answer !== undefined && answer.length <= MAX_MEETING_MESSAGE_BYTES) reply(answer);
  });
}

/** Asks, ever more rarely, until the meeting is closed. Calls back with each genuine answer. */
export function lookUp(
  mesh: CoreMesh,
  { place, hashname }: { place: MeetingPlace; hashname: string },
  onFound: (keys: Keys, whereabouts: Whereabouts) => void,
): Meeting {
  const [{ cipherSetId, cipher, attachment }] = mesh.identities.values();

  const meeting = place.meet(hashname, "guest", (answer) => {
    const message = cipher.openMessage(answer);
    if (message === undefined) return mesh.drops.count("forged");

    const [, toxKey, rest] = split(message.inner, NO_HEAD.length, KEY_BYTES);
    const onionMessage = decodeOnionMessage(rest);
    const host = onionMessage && decodeAttachment(onionMessage.body, cipherSetId);

    if (!onionMessage || host?.hashname !== hashname || !cipher.exchangeWith(host.key)?.verify(message)) {
      return mesh.drops.count("forged");
    }

    onFound({ [cipherSetId]: host.key }, { toxKey: toxKey.slice(), announceNodes: onionMessage.announceNodes });
  });

  meeting.send(concatBytes(decodeHex(cipherSetId), attachment));
  return meeting;
}
