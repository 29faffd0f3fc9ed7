/** Invites and grants, in a file that several processes read and change. */

import type { InviteRecord, PeerRecord, TrustState, TrustStore } from "../../src/access/trust.ts";
import { messageOf } from "../../src/base/errors.ts";
import { isJson } from "../../src/wire/lob.ts";
import { isPath } from "../../src/wire/path.ts";
import { stampOf } from "../platform/files/watch.ts";
import type { Home } from "./home.ts";
import { SiblingNotes } from "./siblings.ts";

export const TRUST_FILE = "trust.json";

/** A change is normally heard of at once. In case it was not, the file is looked at before use after this long. */
const TRUSTED_FOR_MS = 100;

/** Reads from memory. Whoever wants to follow other processes calls `refresh` when the file has changed. */
export class TrustFile implements TrustStore {
  readonly siblings: SiblingNotes;
  readonly incompleteUntil: number | undefined;

  /** Another process has changed the file, and `read` now gives what it wrote. */
  onOutsideChange: () => void = () => {};

  readonly #home: Home;
  #state: TrustState;

  /** The file had this stamp before `#state` was read from it. */
  #stamp: string;
  #checkedAt = -Infinity;

  /** While the file cannot be read, this says why. */
  #fault: string | undefined;

  /** Throws if the file is damaged. */
  constructor(home: Home) {
    this.#home = home;
    this.siblings = new SiblingNotes(home);
    this.incompleteUntil = home.obstacle === undefined ? undefined : Math.ceil(Date.now() / 1000);
    this.#stamp = stampOf(home.pathOf(TRUST_FILE));
    this.#state = this.#load();
  }

  read(): TrustState {
    return this.#state;
  }

  isCurrent(): boolean {
    return performance.now() - this.#checkedAt < TRUSTED_FOR_MS ? this.#fault === undefined : this.refresh();
  }

  update<Result>(change: (state: TrustState) => Result): Result {
    return this.#home.locked(() => {
      const hasChanged = stampOf(this.#home.pathOf(TRUST_FILE)) !== this.#stamp;
      const state = this.#load();
      const result = change(state);

      // A state that could not be read back must never reach the disk.
      state.revision = (state.revision ?? 0) + 1;
      this.#home.write(TRUST_FILE, decodeTrust(state));
      this.#adopt(state, stampOf(this.#home.pathOf(TRUST_FILE)), hasChanged);
      return result;
    });
  }

  /**
   * Reads the file if it has changed, and returns whether that worked. If not, it says so
   * once, and keeps the last good state for the sake of open connections; the caller must then try again.
   */
  refresh(): boolean {
    const stamp = stampOf(this.#home.pathOf(TRUST_FILE));

    this.#checkedAt = performance.now();
    if (stamp === this.#stamp && this.#fault === undefined) return true;

    try {
      this.#adopt(this.#load(), stamp, true);
    } catch (error) {
      const fault = messageOf(error).replace(/\.$/, "");
      if (fault !== this.#fault) this.#home.log.note(`${fault}. Until it can be read, no new connection is served.`);
      this.#fault = fault;
    }

    return this.#fault === undefined;
  }

  #adopt(state: TrustState, stamp: string, isFromOutside: boolean): void {
    if (this.#fault !== undefined) this.#home.log.note(`${this.#home.pathOf(TRUST_FILE)} can be read again.`);

    this.#state = state;
    this.#stamp = stamp;
    this.#fault = undefined;
    if (isFromOutside) this.onOutsideChange();
  }

  #load(): TrustState {
    const state = this.#home.read(TRUST_FILE, decodeTrust) ?? { invites: [], peers: {}, revision: 0 };
    return state.revision === undefined ? upgraded(state) : state;
  }
}

/** Version 0.1 counted no revisions, and gave everybody the same router ticket. */
function upgraded(state: TrustState): TrustState {
  for (const peer of Object.values(state.peers)) {
    if (peer.services !== undefined || peer.revokedAt === undefined) peer.needsCommonTicket = true;
  }

  return { ...state, revision: 0, isUpgraded: true };
}

/** Members that this version does not know are kept. */
export function decodeTrust(value: unknown): TrustState {
  if (!isJson(value) || !Array.isArray(value.invites) || !isJson(value.peers)) {
    throw new SyntaxError('it needs "invites" and "peers"');
  }

  const { revision = 0, earlierBoards = [] } = value;
  if (typeof revision !== "number") throw new SyntaxError('"revision" is not a number');
  if (!isTexts(earlierBoards)) throw new SyntaxError('"earlierBoards" is not a list of hashnames');

  const badInvite = value.invites.findIndex((invite) => !isInvite(invite));
  if (badInvite >= 0) throw new SyntaxError(`invite ${badInvite + 1} is malformed`);

  const badPeer = Object.entries(value.peers).findIndex(([name, peer]) => !isHashname(name) || !isPeer(peer));
  if (badPeer >= 0) throw new SyntaxError(`peer ${badPeer + 1} is malformed`);

  return value as unknown as TrustState;
}

function isHashname(text: string): boolean {
  return /^[a-z2-7]{52}$/.test(text);
}

function isInvite(value: unknown): value is InviteRecord {
  return isJson(value) && typeof value.secret === "string" && isTexts(value.services) && isTexts(value.redeemedBy) &&
    isTexts(value.revoked ?? []) &&
    typeof value.uses === "number" && (value.expiresAt === null || typeof value.expiresAt === "number");
}

function isPeer(value: unknown): value is PeerRecord {
  if (!isJson(value)) return false;

  const { services = [], revokedAt = 0, answersChallenge = false, at = 0, name = "", keys = {}, paths = [] } = value;
  return isTexts(services) && typeof revokedAt === "number" && typeof answersChallenge === "boolean" &&
    typeof at === "number" && typeof name === "string" && isJson(keys) && isTexts(Object.values(keys)) &&
    Array.isArray(paths) && paths.every(isPath);
}

function isTexts(value: unknown): value is string[] {
  return Array.isArray(value) && value.every((item) => typeof item === "string");
}
