/** Decrypts handshake messages from anybody, and gathers those that belong together ("Handling Multiple Messages"). */

import { Alarm } from "../base/clock.ts";
import type { DropReason } from "../base/drops.ts";
import { FairPool } from "../base/fair_pool.ts";
import type { LocalIdentity } from "../e3x/exchange.ts";
import { readHandshakeHead } from "../e3x/handshake.ts";
import type { LinkHost } from "../link/host.ts";
import { decodePacket } from "../wire/lob.ts";
import { type HandshakeGroup, UnfinishedHandshake } from "./unfinished_handshake.ts";

const MAX_MESSAGE_BYTES = 8192;

/** An unfinished handshake is kept this long after its latest message, so that resends can fill each other's gaps. */
const UNFINISHED_LIFE_MS = 10_000;

/** Once all unfinished handshakes hold this much, the source that has the most of them loses its oldest. */
const MAX_TOTAL_BYTES = 4 * 1024 * 1024;

/** Roughly what an unfinished handshake costs before it holds anything. */
const ENTRY_BYTES = 2048;

export type InboxContext = Pick<LinkHost, "environment" | "identities" | "drops">;

export interface Origin {
  /** The sender's source, as `sourceOf` gives it. */
  readonly source: string;

  /** Names the pipe and the sender's ephemeral key. A message from elsewhere cannot touch this sender's handshake. */
  readonly attempt: string;
}

interface InboxEntry {
  readonly key: string;
  readonly handshake: UnfinishedHandshake;
  readonly endsAt: number;
  readonly bytes: number;
}

export class HandshakeInbox {
  heldBytes = 0;

  readonly #context: InboxContext;
  readonly #expiry: Alarm;

  /** Both tables are in order of age. */
  readonly #entries = new Map<string, InboxEntry>();
  readonly #bySource = new FairPool<InboxEntry>();

  constructor(context: InboxContext) {
    this.#context = context;
    this.#expiry = new Alarm(context.environment.clock, () => this.#expire());
  }

  /** Takes a message's body. Returns its handshake if that is whole, undefined if not yet, or why it was dropped. */
  take(
    identity: LocalIdentity,
    body: Uint8Array,
    { source, attempt }: Origin,
  ): HandshakeGroup | DropReason | undefined {
    if (body.length > MAX_MESSAGE_BYTES) return "oversized";

    const message = identity.cipher.openMessage(body.slice());
    if (message === undefined) return "unreadable_handshake";

    const inner = decodePacket(message.inner);
    const head = readHandshakeHead(inner?.json);
    if (!inner || !head) return "malformed";

    const key = `${attempt} ${head.at}`;
    const held = this.#entries.get(key);
    const handshake = held?.handshake ?? new UnfinishedHandshake(identity);

    const drop = head.type === "link" ? handshake.addLink(message, inner) : handshake.addCompanion(message);
    if (drop) return drop;
    if (head.type === "link") handshake.verifyEarly().forEach((reason) => this.#context.drops.count(reason));

    if (held) this.#remove(held);

    // Stock telehash does not say what else it sends, so its link message is kept for whatever may follow.
    const { whole } = handshake;
    if (!whole?.link.challenge) this.#add(key, source, handshake);
    return whole;
  }

  close(): void {
    for (const entry of this.#entries.values()) this.#remove(entry);
  }

  #add(key: string, source: string, handshake: UnfinishedHandshake): void {
    const endsAt = this.#context.environment.clock.now() + UNFINISHED_LIFE_MS;
    const entry = { key, handshake, endsAt, bytes: ENTRY_BYTES + handshake.heldBytes };

    this.#entries.set(key, entry);
    this.#bySource.add(entry, source);
    if (this.#expiry.deadline === Infinity) this.#expiry.setAt(endsAt);
    this.heldBytes += entry.bytes;

    while (this.heldBytes > MAX_TOTAL_BYTES) this.#remove(this.#bySource.heaviest()!);
  }

  #remove(entry: InboxEntry): void {
    this.#bySource.delete(entry);
    this.#entries.delete(entry.key);
    this.heldBytes -= entry.bytes;
    if (this.#entries.size === 0) this.#expiry.stop();
  }

  #expire(): void {
    const now = this.#context.environment.clock.now();

    for (const entry of this.#entries.values()) {
      if (entry.endsAt > now) return this.#expiry.setAt(entry.endsAt);
      this.#remove(entry);
    }
  }
}
