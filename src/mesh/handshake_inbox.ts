/** Decrypts handshake messages from anybody, and gathers those that belong together ("Handling Multiple Messages"). */

import { BoundedMap } from "../bounded_map.ts";
import { encodeHex } from "../bytes.ts";
import type { Message } from "../e3x/cipher_set.ts";
import type { LocalIdentity } from "../e3x/exchange.ts";
import { decodeLinkHandshake, type LinkHandshake, readHandshakeHead } from "../e3x/handshake.ts";
import { decodePacket, type Packet } from "../wire/lob.ts";

const MAX_GROUPS = 1024;
const MAX_COMPANIONS = 4;
const MAX_MESSAGE_BYTES = 8192;

/** The messages of one handshake. None of them is verified yet. */
export interface HandshakeGroup {
  link?: LinkHandshake;
  readonly companions: Map<string, { message: Message; packet: Packet }>;
}

export class HandshakeInbox {
  readonly #identities: ReadonlyMap<string, LocalIdentity>;
  readonly #groups = new BoundedMap<string, HandshakeGroup>(MAX_GROUPS);

  constructor(identities: ReadonlyMap<string, LocalIdentity>) {
    this.#identities = identities;
  }

  /** Takes a message packet. Returns its handshake if that is ready, undefined if not yet, or why it was dropped. */
  take(packet: Uint8Array): Required<HandshakeGroup> | string | undefined {
    const cipherSetId = encodeHex(packet.subarray(2, 3));
    const identity = this.#identities.get(cipherSetId);
    if (identity === undefined) return "other_cipher_set";
    if (packet.length > MAX_MESSAGE_BYTES) return "oversized";

    const message = identity.cipher.openMessage(packet.slice(3));
    if (message === undefined) return "unreadable_handshake";

    const inner = decodePacket(message.inner);
    const head = readHandshakeHead(inner?.json);
    if (!inner || !head) return "malformed";

    const key = `${encodeHex(message.body.subarray(0, 16))}/${head.at}`;
    const group = this.#groups.get(key) ?? { companions: new BoundedMap(MAX_COMPANIONS) };

    if (head.type === "link") {
      group.link = decodeLinkHandshake(cipherSetId, message, inner);
      if (group.link === undefined) return "malformed";
    } else {
      group.companions.set(head.type, { message, packet: inner });
    }

    const { link, companions } = group;
    const isReady = link !== undefined && link.companions.every((type) => companions.has(type));

    // Stock telehash does not say what else it sends, so its link message is kept for whatever may follow.
    if (isReady && link.challenge) this.#groups.delete(key);
    else this.#groups.set(key, group);

    return isReady ? { link, companions } : undefined;
  }
}
