/** Sends letters to one long-term key: to its return address while that is fresh, and otherwise by finding it. */

import type { Clock } from "../../src/base/clock.ts";
import type { Announcement } from "../../src/tox/onion/announcement.ts";
import type { OnionClient, SendCopies } from "../../src/tox/onion/client.ts";
import type { Lead } from "../../src/tox/onion/data_packet.ts";
import type { OnionSearch } from "../../src/tox/onion/search.ts";
import type { SharedKeys } from "../../src/tox/shared_keys.ts";
import { encodeLetter, MAX_RETURN_LEADS } from "./onion_message.ts";

/** After this long without an answer, the return address is in doubt and a search begins. */
const RETURN_ADDRESS_TRUST_MS = 2500;
const RETURN_ADDRESS_LIFETIME_MS = 30_000;

/** The latest letters go again to each lead that turns up, so that finding never waits for a resend. */
const KEPT_LETTERS = 4;
const KEPT_LETTER_LIFETIME_MS = 15_000;

/** The other side does not look for us when it comes back, so the search stays fairly brisk while there is mail. */
const SLOWEST_SEARCH_MS = 30_000;
const SEARCH_IDLE_MS = 45_000;

/** Who writes, and where it is announced. */
export interface Sender {
  readonly clock: Clock;
  readonly onion: OnionClient;
  readonly keys: SharedKeys;
  readonly announcement: Announcement;
}

interface KeptLetter {
  readonly body: Uint8Array;
  readonly writtenAt: number;
  sendCopies?: SendCopies;
}

/** Nothing of it runs once letters have stopped for a while, so a stranger's can simply be forgotten. */
export class Correspondent {
  readonly #sender: Sender;
  readonly #recipient: Uint8Array;
  #returnAddress: readonly Lead[] = [];
  #heardAt = -Infinity;
  #search: OnionSearch | undefined;
  #kept: KeptLetter[] = [];
  #stopWaiting: (() => void) | undefined;
  #turn = 0;

  constructor(sender: Sender, recipient: Uint8Array) {
    this.#sender = sender;
    this.#recipient = recipient;
  }

  /** Takes the return address from a letter of the recipient's. */
  useReturnAddress(leads: readonly Lead[]): void {
    if (leads.length === 0) return;

    this.#returnAddress = leads;
    this.#heardAt = this.#sender.clock.now();
    this.#search?.close();
  }

  /** Keeps `body`, which holds at most MAX_LETTER_BODY_BYTES. It may be lost, but does not arrive twice. */
  send(body: Uint8Array): void {
    const now = this.#sender.clock.now();
    const letter = { body, writtenAt: now };
    this.#kept = [...this.#kept.slice(1 - KEPT_LETTERS), letter];

    if (now - this.#heardAt > RETURN_ADDRESS_TRUST_MS) this.#ensureSearch();
    this.#post([letter], this.#nextLeads());
  }

  /** Forgets what was written. Sending again is allowed. */
  rest(): void {
    this.#kept = [];
    this.#search?.close();
    this.#stopWaiting?.();
    this.#stopWaiting = undefined;
  }

  #ensureSearch(): void {
    if (this.#search?.isClosed === false) return;

    const { clock, onion } = this.#sender;

    this.#search = onion.search(this.#recipient, {
      onLead: (lead) => this.#post(this.#kept, [lead]),
      maxIntervalMs: SLOWEST_SEARCH_MS,
      isWanted: () => clock.now() - (this.#kept.at(-1)?.writtenAt ?? -Infinity) < SEARCH_IDLE_MS,
    });
  }

  /** Some leads have lost their way back, so successive letters try them in turn. */
  #nextLeads(): Lead[] {
    const isRecent = this.#sender.clock.now() - this.#heardAt < RETURN_ADDRESS_LIFETIME_MS;
    const found = this.#search?.isClosed === false ? this.#search.leads : [];
    const chosen = found.slice(0, MAX_RETURN_LEADS).map(() => found[this.#turn++ % found.length]);

    return [...isRecent ? this.#returnAddress : [], ...chosen];
  }

  #post(letters: KeptLetter[], to: Lead[]): void {
    const { announcement, clock, keys, onion } = this.#sender;
    const { leads } = announcement;
    if (to.length === 0) return;

    // Until we are announced, an answer could not reach us.
    if (leads.length === 0) {
      this.#stopWaiting ??= announcement.stored.listen(() => {
        this.#stopWaiting?.();
        this.#stopWaiting = undefined;
        this.#post(this.#kept, this.#nextLeads());
      });
      return;
    }

    for (const letter of letters) {
      if (clock.now() - letter.writtenAt > KEPT_LETTER_LIFETIME_MS) continue;

      letter.sendCopies ??= onion.write(keys, this.#recipient, encodeLetter({ leads, body: letter.body }));
      letter.sendCopies(to);
    }
  }
}
