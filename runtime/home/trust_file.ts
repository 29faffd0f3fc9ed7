/** Invites and grants, in a file that several processes read and change. */

import { applyAddition } from "../../src/access/invites.ts";
import type { TrustAddition, TrustState, TrustStore } from "../../src/access/trust.ts";
import { messageOf } from "../../src/base/errors.ts";
import { currentBoot } from "../platform/boot.ts";
import { removeIfPresent } from "../platform/files/atomic_write.ts";
import { stampOf } from "../platform/files/watch.ts";
import { followClock, noteBoot } from "./clock_steps.ts";
import type { Home } from "./home.ts";
import { SiblingNotes } from "./siblings.ts";
import { decodeTrust, fromStored, type JournalHead, toStored } from "./trust_format.ts";
import { JOURNAL_FILE, readJournal, reserveFor, TrustJournal } from "./trust_journal.ts";

export const TRUST_FILE = "trust.json";

/** A change is normally heard of at once. In case it was not, the file is looked at before use after this long. */
const TRUSTED_FOR_MS = 100;

interface LoadedTrust {
  readonly state: TrustState;
  readonly journal?: TrustJournal;
}

/** Reads from memory. Whoever wants to follow other processes calls `refresh` when the file has changed. */
export class TrustFile implements TrustStore {
  readonly siblings: SiblingNotes;
  readonly incompleteUntil: number | undefined;

  /** Another process has changed the file, and `read` now gives what it wrote. */
  onOutsideChange: () => void = () => {};

  readonly #home: Home;
  #state: TrustState;

  /** This is there while the file sets uses aside for a journal. */
  #journal: TrustJournal | undefined;

  /** The file had this stamp before `#state` was read from it. */
  #stamp: string;
  #checkedAt = -Infinity;
  #clockOffsetMs = Date.now() - performance.now();

  /** While the file cannot be read, this says why. */
  #fault: string | undefined;

  /** Throws if the file is damaged. */
  constructor(home: Home) {
    this.#home = home;
    this.siblings = new SiblingNotes(home);
    this.incompleteUntil = home.obstacle === undefined ? undefined : Math.ceil(Date.now() / 1000);
    this.#stamp = stampOf(home.pathOf(TRUST_FILE));
    ({ state: this.#state, journal: this.#journal } = this.#load());
  }

  /** Some members may be in the journal alone, until the next `update` moves them into the file. */
  get hasJournal(): boolean {
    return this.#journal !== undefined;
  }

  read(): TrustState {
    this.#followClock();
    return this.#state;
  }

  isCurrent(): boolean {
    return performance.now() - this.#checkedAt < TRUSTED_FOR_MS ? this.#fault === undefined : this.refresh();
  }

  update<Result>(change: (state: TrustState) => Result): Result {
    return this.#rewrite(change, () => undefined);
  }

  add(make: (state: TrustState) => TrustAddition | undefined): void {
    this.#home.locked(() => {
      this.#catchUp();

      const addition = make(this.#state);
      if (addition === undefined || this.#journal?.append(addition)) return;

      const secrets = [...this.#journal?.secrets ?? [], ...addition.secret ? [addition.secret] : []];
      this.#rewrite((state) => applyAddition(state, addition), (state) => reserveFor(secrets, state));
    });
  }

  /**
   * Reads the file if it has changed, and returns whether that worked. If not, it says so
   * once, and keeps the last good state for the sake of open connections; the caller must then try again.
   */
  refresh(): boolean {
    this.#checkedAt = performance.now();

    try {
      this.#catchUp();
    } catch (error) {
      const fault = messageOf(error).replace(/\.$/, "");
      if (fault !== this.#fault) this.#home.log.note(`${fault}. Until it can be read, no new connection is served.`);
      this.#fault = fault;
    }

    return this.#fault === undefined;
  }

  /** The system is asked only when the wall clock has moved against the steady one, which costs next to nothing to see. */
  #followClock(): void {
    const offsetMs = Date.now() - performance.now();
    if (Math.abs(offsetMs - this.#clockOffsetMs) < 1000) return;

    const boot = currentBoot();
    this.#clockOffsetMs = offsetMs;
    if (!boot || !followClock(this.#state.invites, boot)) return;

    // Saving carries the correction over a reboot. The caller may hold the home's lock, and the disk may be read-only.
    queueMicrotask(() => {
      try {
        this.update(() => {});
      } catch (error) {
        this.#home.log.debug(messageOf(error));
      }
    });
  }

  #catchUp(): void {
    // The journal is read first, so that an unchanged file shows that what was read belongs to it.
    const news = this.#fault === undefined ? this.#journal?.readNews() : undefined;
    const stamp = stampOf(this.#home.pathOf(TRUST_FILE));

    if (stamp !== this.#stamp || this.#fault !== undefined) this.#adopt(this.#load(), stamp, true);
    else if (news) this.#journal!.replay(news);
  }

  #rewrite<Result>(
    change: (state: TrustState) => Result,
    reserve: (state: TrustState) => JournalHead | undefined,
  ): Result {
    return this.#home.locked(() => {
      const hasChanged = stampOf(this.#home.pathOf(TRUST_FILE)) !== this.#stamp;
      const { state } = this.#load();
      const earlier = new Set(state.invites.map(({ secret }) => secret));
      const result = change(state);
      const head = reserve(state);
      const boot = currentBoot();

      for (const invite of state.invites) if (boot && !earlier.has(invite.secret)) noteBoot(invite, boot);

      // A state that could not be read back must never reach the disk.
      state.revision = (state.revision ?? 0) + 1;
      this.#home.write(TRUST_FILE, decodeTrust(toStored(state, head)));
      removeIfPresent(this.#home.pathOf(JOURNAL_FILE));

      const journal = head && new TrustJournal(this.#home, head, state);
      this.#adopt({ state, journal }, stampOf(this.#home.pathOf(TRUST_FILE)), hasChanged);
      return result;
    });
  }

  #adopt({ state, journal }: LoadedTrust, stamp: string, isFromOutside: boolean): void {
    if (this.#fault !== undefined) this.#home.log.note(`${this.#home.pathOf(TRUST_FILE)} can be read again.`);

    this.#state = state;
    this.#journal = journal;
    this.#stamp = stamp;
    this.#fault = undefined;
    if (isFromOutside) this.onOutsideChange();
  }

  #load(): LoadedTrust {
    // In the other order, a rewrite between the two readings would lose the journal's members for a moment.
    const lines = readJournal(this.#home, 0);
    const stored = this.#home.read(TRUST_FILE, decodeTrust) ?? { invites: [], peers: {}, revision: 0 };
    const { state, journal: head } = fromStored(stored);
    const journal = head && new TrustJournal(this.#home, head, state);
    const boot = currentBoot();

    if (boot) followClock(state.invites, boot);
    journal?.replay(lines);
    return { state, journal };
  }
}
