/** One profile, alive: its own presence, its friends and its conferences. Sockets and the file are its owner's. */

import { Budget, MIB } from "../../base/budget.ts";
import { decodeHex, decodeText, equalBytes, NO_BYTES } from "../../base/bytes.ts";
import type { Drops } from "../../base/drops.ts";
import type { Environment } from "../../base/environment.ts";
import { MeshError } from "../../base/errors.ts";
import { type Friends, MAX_REQUEST_BYTES } from "../friends/types.ts";
import { MAX_NAME_BYTES, MAX_STATUS_MESSAGE_BYTES, type Profile, type SavedFriend } from "../save/profile.ts";
import type { Friend, ToxEvents, ToxStatus } from "./api.ts";
import type { Conference } from "./conference/api.ts";
import { Conferences } from "./conference/conferences.ts";
import type { MessengerContext } from "./context.ts";
import { Events } from "./events.ts";
import { MessengerFriend } from "./friend.ts";
import { STATUSES } from "./packets.ts";
import { encodeWithin } from "./text.ts";
import { formatToxId, parseToxId, toxHex } from "./tox_id.ts";

/** A request must have a text. */
const DEFAULT_REQUEST_TEXT = "Please add me as a friend.";

/** Strangers can fill the list of a bot that accepts them all, and its profile must stay small enough to open. */
const MAX_FRIENDS = 4096;

/** One friend alone has room for all that libtoxcore may still send of a file after a pause. */
const FILE_BUDGET = { sharedBytes: 160 * MIB };

export interface MessengerOptions {
  readonly environment: Environment;
  readonly profile: Profile;
  readonly node: { readonly friends: Friends; readonly dhtKey: Uint8Array };
  readonly drops: Drops;

  /** `toProfile` would now give something else. */
  onChange(): void;

  /** Takes an error for which the user has no handler. */
  onError(error: unknown): void;

  /** Takes a message for which the user has no handler. Its sender gets a receipt all the same. */
  onUnheard?(message: ToxEvents["message"]): void;
}

/** `Tox` in api.ts documents the members. */
export class Messenger {
  readonly #profile: Profile;
  readonly #context: MessengerContext;
  readonly #friends = new Map<string, MessengerFriend>();
  readonly #conferences: Conferences;
  #isStopped = false;

  constructor({ environment, profile, node, drops, onChange, onError, onUnheard = () => {} }: MessengerOptions) {
    this.#profile = { ...profile };
    this.#context = {
      environment,
      connections: node.friends,
      events: new Events(onError),
      drops,
      fileBudget: new Budget(FILE_BUDGET),
      publicKey: profile.keys.publicKey,
      dhtKey: node.dhtKey,
      presence: this.#profile,
      changed: onChange,
      unheard: onUnheard,
    };

    this.#conferences = new Conferences(this.#context, profile.conferences, (key) => this.#friends.get(key));
    for (const saved of profile.friends) this.#start(saved);

    node.friends.nospam = profile.nospam;
    node.friends.onRequest = (key, text) => {
      const publicKey = toxHex(key);
      if (!this.#friends.has(publicKey)) this.#context.events.emit("request", { publicKey, text: decodeText(text) });
    };
  }

  get id(): string {
    return formatToxId(this.#context.publicKey, this.#profile.nospam);
  }

  get publicKey(): string {
    return toxHex(this.#context.publicKey);
  }

  get nospam(): string {
    return toxHex(this.#profile.nospam);
  }

  set nospam(digits: string) {
    if (!/^[0-9a-f]{8}$/i.test(digits)) throw new SyntaxError("Cannot use the nospam: it needs 8 hexadecimal digits");

    this.#context.connections.nospam = this.#profile.nospam = decodeHex(digits);
    this.#context.changed();
  }

  get name(): string {
    return decodeText(this.#profile.name);
  }

  set name(name: string) {
    if (name === this.name) return;

    this.#profile.name = encodeWithin(name, MAX_NAME_BYTES, "name");
    this.#announcePresence();
    this.#conferences.announceName();
  }

  get statusMessage(): string {
    return decodeText(this.#profile.statusMessage);
  }

  set statusMessage(text: string) {
    this.#profile.statusMessage = encodeWithin(text, MAX_STATUS_MESSAGE_BYTES, "status message");
    this.#announcePresence();
  }

  get status(): ToxStatus {
    return STATUSES[this.#profile.status] ?? "available";
  }

  set status(status: ToxStatus) {
    if (!STATUSES.includes(status)) throw new TypeError(`Cannot use the status: it is none of ${STATUSES.join(", ")}`);

    this.#profile.status = STATUSES.indexOf(status);
    this.#announcePresence();
  }

  get friends(): Friend[] {
    return [...this.#friends.values()];
  }

  get conferences(): Conference[] {
    return this.#conferences.joined;
  }

  on<Type extends keyof ToxEvents>(type: Type, handler: (event: ToxEvents[Type]) => unknown): () => void {
    return this.#context.events.on(type, handler);
  }

  addFriend(id: string, text = ""): Friend {
    const { publicKey, nospam } = parseToxId(id);
    const request = encodeWithin(text || DEFAULT_REQUEST_TEXT, MAX_REQUEST_BYTES, "friend request");

    this.#requireRunning();
    if (equalBytes(publicKey, this.#context.publicKey)) {
      throw new RangeError("Cannot add the friend: it is our own key");
    }

    if (this.#friends.size >= MAX_FRIENDS && !this.#friends.has(toxHex(publicKey))) {
      throw new RangeError(`Cannot add the friend: there are ${MAX_FRIENDS} friends already`);
    }

    const friend = this.#start({ publicKey, name: NO_BYTES, statusMessage: NO_BYTES, status: 0, lastSeen: 0 });
    if (nospam) friend.request(nospam, request);

    this.#context.changed();
    return friend;
  }

  friend(id: string): Friend | undefined {
    return this.#friends.get(toxHex(parseToxId(id).publicKey));
  }

  createConference({ kind = "text" }: { kind?: "text" | "audio" } = {}): Conference {
    this.#requireRunning();
    return this.#conferences.create(kind);
  }

  /** The profile to save. It also works after `stop`. */
  toProfile(): Profile {
    const friends = [...this.#friends.values()].map((friend) => friend.toSaved());
    return { ...this.#profile, friends, conferences: this.#conferences.toSaved() };
  }

  /** Says goodbye in every conference, and gives up every connection. */
  stop(): void {
    if (this.#isStopped) return;

    this.#isStopped = true;
    this.#context.connections.nospam = undefined;
    this.#conferences.close();
    for (const friend of this.#friends.values()) friend.close();
  }

  protected reportError(error: unknown): void {
    this.#context.events.reportError(error);
  }

  /** Gives the friend that exists, if there is one with that key. */
  #start(saved: SavedFriend): MessengerFriend {
    const key = toxHex(saved.publicKey);
    const known = this.#friends.get(key);
    if (known) return known;

    const friend = new MessengerFriend(this.#context, saved, () => {
      this.#friends.delete(key);
      this.#conferences.lines.release(key);
      this.#context.changed();
    });

    // Invitations and rejoining go through friends, so conferences listen to every one of them.
    this.#friends.set(key, friend);
    this.#conferences.lines.hold(key);
    return friend;
  }

  #announcePresence(): void {
    for (const friend of this.#friends.values()) friend.sendPresence();
    this.#context.changed();
  }

  #requireRunning(): void {
    if (this.#isStopped) throw new MeshError("CLOSED", "The messenger is closed");
  }
}
