/**
 * Messages that need no link ("Messages - Asynchronous / Offline Content Transport"). The specification leaves the inner
 * packet to applications. Ours has the head `{ type: "message", sentAt, from }`, where `from` is the base 32 of what a
 * link handshake attaches, and the content as its body. It has no `at`, so it can never pass for a handshake.
 */

import { decodeHex, encodeHex } from "../base/bytes.ts";
import { messageOf } from "../base/errors.ts";
import { decodeBase32, encodeBase32 } from "../wire/base32.ts";
import type { Keys } from "../wire/hashname.ts";
import { decodePacket, encodePacket } from "../wire/lob.ts";
import type { LocalIdentity } from "./exchange.ts";
import { decodeAttachment } from "./handshake.ts";
import { commonIdentity } from "./identities.ts";

/** A message that was decrypted, and whose sender is verified. */
export interface OfflineMessage {
  /** The sender's hashname. Anybody who has our public key can send a message, so check this. */
  readonly from: string;

  /** When it was sent, by the sender's clock. A message can be delivered again, so use this to spot old ones. */
  readonly sentAt: Date;

  /** The content. */
  readonly data: Uint8Array;
}

/** Uses the highest cipher set in common, and an ephemeral key of its own. */
export function encryptMessage(locals: LocalIdentity[], to: Keys, data: Uint8Array, sentAt: number): Uint8Array {
  const local = commonIdentity(locals, to);
  const exchange = local?.cipher.exchangeWith(to[local.cipherSetId]);
  if (!local || !exchange) {
    throw new RangeError("Cannot encrypt message: no usable key of the peer is known in our cipher sets");
  }

  const inner = encodePacket({ type: "message", sentAt, from: encodeBase32(local.attachment) }, data);
  return encodePacket(decodeHex(local.cipherSetId), exchange.sealMessage(inner));
}

export function decryptMessage(locals: LocalIdentity[], bytes: Uint8Array): OfflineMessage {
  try {
    const outer = decodePacket(new Uint8Array(bytes));
    const local = outer && locals.find(({ cipherSetId }) => cipherSetId === encodeHex(outer.head));
    if (!outer || !local) throw new Error("it is not a message in one of our cipher sets");

    return open(local, outer.body);
  } catch (error) {
    throw new SyntaxError(`Cannot decrypt message: ${messageOf(error)}`);
  }
}

/** Every failure reads the same, as some sets decrypt before they verify, and the plaintext must not show through. */
function open(local: LocalIdentity, body: Uint8Array): OfflineMessage {
  const message = local.cipher.openMessage(body);
  const inner = message && decodePacket(message.inner);
  const { type, sentAt, from } = inner?.json ?? {};
  const sender = type === "message" ? readSender(from, local.cipherSetId) : undefined;

  if (!sender || typeof sentAt !== "number" || !local.cipher.exchangeWith(sender.key)?.verify(message!)) {
    throw new Error("it is for another endpoint, or was changed on its way");
  }

  return { from: sender.hashname, sentAt: new Date(sentAt), data: inner!.body };
}

function readSender(from: unknown, cipherSetId: string): ReturnType<typeof decodeAttachment> {
  try {
    return typeof from === "string" ? decodeAttachment(decodeBase32(from), cipherSetId) : undefined;
  } catch {
    return undefined;
  }
}
