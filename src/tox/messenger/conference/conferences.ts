/** All the conferences of one profile: invitations, and the way from a packet to its conference. */

import { concatBytes, dataView, equalBytes, NO_BYTES } from "../../../base/bytes.ts";
import { MeshError } from "../../../base/errors.ts";
import { randomBytes } from "../../../base/random.ts";
import { IDENTIFIER_BYTES } from "../../save/conferences.ts";
import type { SavedConference } from "../../save/profile.ts";
import type { Friend } from "../api.ts";
import type { MessengerContext } from "../context.ts";
import { outcome } from "../outcome.ts";
import type { Conference } from "./api.ts";
import { ToxConference } from "./conference.ts";
import { Lines } from "./lines.ts";
import type { ConferenceOptions } from "./membership.ts";
import { BODY_AT, Invite, KINDS, Message, Packet } from "./packets.ts";

/** Each holds up to four connections, so a bot that joins whatever it is invited to needs a limit. */
const MAX_CONFERENCES = 256;

const PACKET_IDS: ReadonlySet<number> = new Set(Object.values(Packet));
const NEW_CONFERENCE = { messageNumber: 0, lossyNumber: 0, title: NO_BYTES, peers: [] };

export class Conferences {
  readonly lines: Lines;

  readonly #context: MessengerContext;
  readonly #findFriend: (key: string) => Friend | undefined;
  readonly #byNumber = new Map<number, ToxConference>();
  #nextNumber = 0;

  constructor(
    context: MessengerContext,
    saved: readonly SavedConference[],
    findFriend: (key: string) => Friend | undefined,
  ) {
    this.#context = context;
    this.#findFriend = findFriend;

    this.lines = new Lines(context.connections, (key) => ({
      onOnline: () => this.#byNumber.forEach(({ membership }) => membership.handleLineUp(key)),
      onOffline: () => this.#byNumber.forEach(({ membership }) => membership.handleLineDown(key)),
      onPacket: (packet) => {
        if (PACKET_IDS.has(packet[0]) && !this.#handlePacket(key, packet)) context.drops.count("conference_bad_packet");
      },
    }));

    for (const state of saved) this.#start(state);
  }

  get joined(): ToxConference[] {
    return [...this.#byNumber.values()].filter((conference) => conference.isMember);
  }

  create(kind: Conference["kind"]): Conference {
    if (!KINDS.includes(kind)) {
      throw new TypeError(`Cannot make the conference: its kind is none of ${KINDS.join(", ")}`);
    }
    this.#requireRoom();

    const id = randomBytes(this.#context.environment.random, IDENTIFIER_BYTES - 1);
    const identifier = concatBytes(Uint8Array.of(KINDS.indexOf(kind)), id);

    this.#context.changed();
    return this.#start({ ...NEW_CONFERENCE, identifier, ownNumber: 0 });
  }

  announceName(): void {
    for (const conference of this.joined) conference.say(Message.NAME, this.#context.presence.name);
  }

  toSaved(): SavedConference[] {
    return this.joined.map((conference) => conference.toSaved());
  }

  close(): void {
    for (const conference of this.#byNumber.values()) conference.close();
    this.lines.close();
  }

  /** Numbers go round, so that a late packet for one conference does not meet the next. */
  #start(state: ConferenceOptions["state"]): ToxConference {
    while (this.#byNumber.has(this.#nextNumber & 0xffff)) this.#nextNumber++;
    const number = this.#nextNumber++ & 0xffff;

    const onLeave = () => {
      this.#byNumber.delete(number);
      this.#context.changed();
    };

    const conference = new ToxConference({ context: this.#context, lines: this.lines, number, state, onLeave });
    this.#byNumber.set(number, conference);
    return conference;
  }

  #requireRoom(): void {
    if (this.#byNumber.size >= MAX_CONFERENCES) {
      throw new RangeError(`Cannot be in over ${MAX_CONFERENCES} conferences`);
    }
  }

  #find(identifier: Uint8Array): ToxConference | undefined {
    return this.#byNumber.values().find((conference) => equalBytes(conference.identifier, identifier));
  }

  /** Returns false if the packet makes no sense, or is for no conference of ours. */
  #handlePacket(key: string, packet: Uint8Array): boolean {
    if (packet.length <= BODY_AT) return false;
    if (packet[0] === Packet.INVITE) return this.#handleInvite(key, packet[1], packet.subarray(2));

    if (packet[0] === Packet.REJOIN) {
      const conference = this.#find(packet.subarray(1));
      conference?.membership.handleRejoin(key);
      return conference !== undefined;
    }

    const number = dataView(packet).getUint16(1);
    const body = packet.subarray(BODY_AT);

    if (packet[0] === Packet.ONLINE) {
      const conference = this.#find(body);
      conference?.membership.handleGreeting(key, number);
      return conference !== undefined;
    }

    const conference = this.#byNumber.get(number);
    const link = conference?.membership.links.get(key);
    return conference !== undefined && link !== undefined && conference.handle(link, packet[0], body);
  }

  #handleInvite(key: string, kind: number, data: Uint8Array): boolean {
    const friend = this.#findFriend(key);
    if (!friend?.isOnline) return false;

    const theirNumber = dataView(data).getUint16(0);

    if (kind === Invite.OFFER && data.length === 2 + IDENTIFIER_BYTES) {
      return this.#handleOffer(friend, theirNumber, data.slice(2));
    }

    const end = 4 + IDENTIFIER_BYTES;
    const isNewcomer = kind === Invite.ACCEPT && data.length === end;
    const isMember = kind === Invite.ACCEPT_AS_MEMBER && data.length === end + 2;

    const conference = isNewcomer || isMember ? this.#find(data.subarray(4, end)) : undefined;
    conference?.membership.handleAcceptance(key, theirNumber, isMember ? dataView(data).getUint16(end) : undefined);
    return conference !== undefined;
  }

  #handleOffer(friend: Friend, theirNumber: number, identifier: Uint8Array): boolean {
    const kind = KINDS[identifier[0]];
    if (!kind) return false;

    const known = this.#find(identifier);

    if (known?.isMember) {
      known.membership.acceptInvitation(friend.publicKey, theirNumber);
    } else {
      const join = (options?: { signal?: AbortSignal }) => this.#join(friend, theirNumber, identifier, options?.signal);
      this.#context.events.emit("conferenceInvite", { friend, kind, join });
    }

    return true;
  }

  #join(friend: Friend, theirNumber: number, identifier: Uint8Array, signal?: AbortSignal): Promise<Conference> {
    const { promise, resolve, reject } = outcome<Conference>(signal);

    try {
      signal?.throwIfAborted();
      const conference = this.#find(identifier) ?? this.#beginJoining(friend, theirNumber, identifier);

      conference.joined.then(resolve, reject);
      promise.catch((reason) => conference.isMember || conference.abandon(reason));
    } catch (error) {
      reject(error);
    }

    return promise;
  }

  #beginJoining(friend: Friend, theirNumber: number, identifier: Uint8Array): ToxConference {
    if (!friend.isOnline) throw new MeshError("PEER_NOT_FOUND", "Cannot join: the friend who invited us is offline");
    this.#requireRoom();

    const conference = this.#start({ ...NEW_CONFERENCE, identifier });
    conference.membership.acceptInvitation(friend.publicKey, theirNumber);
    return conference;
  }
}
