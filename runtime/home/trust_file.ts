/** Invites and grants, in a file that several processes read and change. */

import { messageOf } from "../../src/errors.ts";
import type { InviteRecord, PeerRecord, TrustState, TrustStore } from "../../src/mesh/trust.ts";
import { isJson } from "../../src/wire/lob.ts";
import { isPath } from "../../src/wire/path.ts";
import type { Home } from "./home.ts";

export const TRUST_FILE = "trust.json";

/** Reads from memory. Whoever wants to follow other processes calls `refresh` when the file has changed. */
export class TrustFile implements TrustStore {
  readonly #home: Home;
  #state: TrustState;

  /** Throws if the file is damaged. */
  constructor(home: Home) {
    this.#home = home;
    this.#state = this.#load();
  }

  read(): TrustState {
    return this.#state;
  }

  update<Result>(change: (state: TrustState) => Result): Result {
    return this.#home.locked(() => {
      const state = this.#load();
      const result = change(state);

      // A state that could not be read back must never reach the disk.
      this.#home.write(TRUST_FILE, decodeTrust(state));
      this.#state = state;
      return result;
    });
  }

  /** If the file has become unreadable, says so and keeps the last good state, so that live links go on. */
  refresh(): void {
    try {
      this.#state = this.#load();
    } catch (error) {
      this.#home.log.note(messageOf(error));
    }
  }

  #load(): TrustState {
    return this.#home.read(TRUST_FILE, decodeTrust) ?? { invites: [], peers: {} };
  }
}

/** Members that this version does not know are kept. */
export function decodeTrust(value: unknown): TrustState {
  if (!isJson(value) || !Array.isArray(value.invites) || !isJson(value.peers)) {
    throw new SyntaxError('it needs "invites" and "peers"');
  }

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
