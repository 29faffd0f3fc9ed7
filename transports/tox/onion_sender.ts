/** Sends messages to one long-term key: to its return address while that is fresh, and otherwise by finding it. */

import type { Clock } from "../../src/base/clock.ts";
import type { Announcement } from "../../src/tox/onion/announcement.ts";
import type { OnionClient, SendCopies } from "../../src/tox/onion/client.ts";
import type { AnnounceNode } from "../../src/tox/onion/data_packet.ts";
import type { OnionSearch } from "../../src/tox/onion/search.ts";
import type { SharedKeys } from "../../src/tox/shared_keys.ts";
import { encodeOnionMessage, MAX_RETURN_NODES } from "./onion_message.ts";

/** After this long without an answer, the return address is in doubt and a search begins. */
const RETURN_ADDRESS_TRUST_MS = 2500;
const RETURN_ADDRESS_LIFETIME_MS = 30_000;

/** The latest messages go again to each announce node that turns up, so that finding never waits for a resend. */
const KEPT_MESSAGES = 4;
const KEPT_MESSAGE_LIFETIME_MS = 15_000;

/** The other side does not look for us when it comes back, so the search stays brisk while messages wait. */
const SLOWEST_SEARCH_MS = 30_000;
const SEARCH_IDLE_MS = 45_000;

/** The sender's keys, and their announcement. */
export interface AnnouncedIdentity {
  readonly clock: Clock;
  readonly onion: OnionClient;
  readonly keys: SharedKeys;
  readonly announcement: Announcement;
}

interface KeptMessage {
  readonly body: Uint8Array;
  readonly writtenAt: number;
  sendCopies?: SendCopies;
}

/** Nothing of it runs once messages have stopped for a while, so a stranger's can simply be forgotten. */
export class OnionSender {
  readonly #sender: AnnouncedIdentity;
  readonly #recipient: Uint8Array;
  #returnAddress: readonly AnnounceNode[] = [];
  #heardAt = -Infinity;
  #search: OnionSearch | undefined;
  #kept: KeptMessage[] = [];
  #stopWaiting: (() => void) | undefined;
  #turn = 0;

  constructor(sender: AnnouncedIdentity, recipient: Uint8Array) {
    this.#sender = sender;
    this.#recipient = recipient;
  }

  useReturnAddress(announceNodes: readonly AnnounceNode[]): void {
    if (announceNodes.length === 0) return;

    this.#returnAddress = announceNodes;
    this.#heardAt = this.#sender.clock.now();
    this.#search?.close();
  }

  /** Keeps `body`, which holds at most MAX_ONION_BODY_BYTES. It may be lost, but does not arrive twice. */
  send(body: Uint8Array): void {
    const now = this.#sender.clock.now();
    const kept = { body, writtenAt: now };
    this.#kept = [...this.#kept.slice(1 - KEPT_MESSAGES), kept];

    if (now - this.#heardAt > RETURN_ADDRESS_TRUST_MS) this.#ensureSearch();
    this.#post([kept], this.#nextAnnounceNodes());
  }

  /** Forgets what was written. Sending again is allowed. */
  rest(): void {
    this.#kept = [];
    this.#search?.close();
    this.#stopWaiting?.();
    this.#stopWaiting = undefined;
  }

  #ensureSearch(): void {
    if (this.#search?.walk.isClosed === false) return;

    const { clock, onion } = this.#sender;

    this.#search = onion.search(this.#recipient, {
      onAnnounceNode: (announceNode) => this.#post(this.#kept, [announceNode]),
      maxIntervalMs: SLOWEST_SEARCH_MS,
      isWanted: () => clock.now() - (this.#kept.at(-1)?.writtenAt ?? -Infinity) < SEARCH_IDLE_MS,
    });
  }

  /** Some announce nodes have lost their way back, so successive messages try them in turn. */
  #nextAnnounceNodes(): AnnounceNode[] {
    const isRecent = this.#sender.clock.now() - this.#heardAt < RETURN_ADDRESS_LIFETIME_MS;
    const found = this.#search?.walk.isClosed === false ? this.#search.announceNodes : [];
    const chosen = found.slice(0, MAX_RETURN_NODES).map(() => found[this.#turn++ % found.length]);

    return [...isRecent ? this.#returnAddress : [], ...chosen];
  }

  #post(messages: KeptMessage[], to: AnnounceNode[]): void {
    const { announcement, clock, keys, onion } = this.#sender;
    const { announceNodes } = announcement;
    if (to.length === 0) return;

    // Until we are announced, an answer could not reach us.
    if (announceNodes.length === 0) {
      this.#stopWaiting ??= announcement.stored.listen(() => {
        this.#stopWaiting?.();
        this.#stopWaiting = undefined;
        this.#post(this.#kept, this.#nextAnnounceNodes());
      });
      return;
    }

    for (const kept of messages) {
      if (clock.now() - kept.writtenAt > KEPT_MESSAGE_LIFETIME_MS) continue;

      kept.sendCopies ??= onion.write(keys, this.#recipient, encodeOnionMessage({ announceNodes, body: kept.body }));
      kept.sendCopies(to);
    }
  }
}
