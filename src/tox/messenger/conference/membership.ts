/** Who is in a conference and how we stay linked to them: joining, peer lists, freezing and rejoining. */

import { concatBytes, equalBytes } from "../../../base/bytes.ts";
import { randomBelow } from "../../../base/random.ts";
import type { SavedConference } from "../../save/profile.ts";
import type { MessengerContext } from "../context.ts";
import type { Lines } from "./lines.ts";
import { type ConferenceLink, ConferenceLinks } from "./links.ts";
import {
  Direct,
  encodeIntroduction,
  encodePeerList,
  type Introduction,
  Invite,
  type ListedPeer,
  Message,
  Packet,
  word,
} from "./packets.ts";
import { Roster, type RosterPeer } from "./roster.ts";

const FREEZE_AFTER_MS = 60_000;
const RING_LINKS = 4;

export interface ConferenceOptions {
  readonly context: MessengerContext;
  readonly lines: Lines;

  /** Our number for the conference, which neighbours put in their packets. */
  readonly number: number;

  /** Without `ownNumber` we are still joining, until the inviter's list gives us one. */
  readonly state: Omit<SavedConference, "ownNumber"> & { readonly ownNumber?: number };
  onLeave(): void;
}

interface MembershipOptions extends ConferenceOptions {
  say(id: number, data?: Uint8Array): void;

  /** Members have come, gone or changed. Several changes may share one call. */
  onChange(): void;
}

export class Membership {
  readonly roster: Roster;
  readonly links: ConferenceLinks;

  ownNumber: number | undefined;

  readonly #options: MembershipOptions;
  readonly #context: MessengerContext;
  #isChangePending = false;
  #mustSayName = false;
  #isClosed = false;

  constructor(options: MembershipOptions) {
    const { context, lines, number, state } = options;

    this.#options = options;
    this.#context = context;
    this.roster = new Roster(context, state.peers);
    this.links = new ConferenceLinks(lines, context.environment.clock, number, state.identifier);
    this.ownNumber = state.ownNumber;
  }

  /** Answers a friend's invitation, as a newcomer or as a member who has lost touch. */
  acceptInvitation(key: string, theirNumber: number): void {
    const link = this.links.add(key, "introducer");
    if (!link) return;

    const { number, state: { identifier } } = this.#options;
    const membership = this.ownNumber === undefined ? [] : [word(this.ownNumber)];
    const kind = this.ownNumber === undefined ? Invite.ACCEPT : Invite.ACCEPT_AS_MEMBER;

    link.theirNumber = theirNumber;
    link.connection.sendLossless(
      concatBytes(Uint8Array.of(Packet.INVITE, kind), word(number), word(theirNumber), identifier, ...membership),
    );
    this.queryPeers(link);
  }

  /** A friend has accepted our invitation. A member says which peer number they have. */
  handleAcceptance(key: string, theirNumber: number, peerNumber = this.#freePeerNumber()): void {
    const link = this.#introduce(key, peerNumber);
    if (!link) return;

    link.theirNumber = theirNumber;
    this.#announce(link);
  }

  handleRejoin(key: string): void {
    const peer = this.roster.find(key);
    const link = peer && this.#introduce(key, peer.number);
    if (!link) return;

    this.links.greet(link);

    // Otherwise their greeting, which is still to come, prompts it.
    if (link.theirNumber !== undefined) this.#announce(link);
  }

  handleGreeting(key: string, theirNumber: number): void {
    const link = this.links.get(key);
    if (!link) return;

    const wasUp = link.theirNumber !== undefined;
    const wasAlone = this.links.up.length === 0;
    link.theirNumber = theirNumber;

    // Members drop links without a word, so a second greeting means that they have forgotten ours.
    if (wasUp) return this.links.greetUnlessRecent(link);

    this.links.greet(link);
    if (wasAlone || link.reasons.has("introducer")) this.queryPeers(link);
    if (link.reasons.has("introduced")) this.#announce(link);

    // This thaws us at the other end, and makes up for a name that was lost with an earlier link.
    this.#options.say(Message.NAME, this.#context.presence.name);
  }

  handleLineUp(key: string): void {
    const link = this.links.get(key);
    if (link) this.links.greet(link);
    if (this.roster.find(key)?.isFrozen) this.#askToRejoin(key);
  }

  handleLineDown(key: string): void {
    const link = this.links.get(key);
    if (link?.theirNumber === undefined) return;

    link.theirNumber = undefined;
    link.hasFailed = true;

    // Freezing ends the links that are being made, which a newcomer whose inviter has just gone still needs.
    if (this.links.areAllLost) this.#freezeAndSeek(this.roster.online);
  }

  queryPeers(link: ConferenceLink): void {
    const isAllowed = link.queriesOut.take(this.#context.environment.clock.now());
    if (isAllowed) link.send(Packet.DIRECT, Uint8Array.of(Direct.PEER_QUERY));
  }

  sendPeerList(link: ConferenceLink): void {
    if (this.ownNumber === undefined) return;

    const { publicKey, dhtKey, presence } = this.#context;
    const peers = [{ number: this.ownNumber, publicKey, dhtKey, name: presence.name }, ...this.roster.online];
    for (const body of encodePeerList(peers)) link.send(Packet.DIRECT, body);
  }

  /** A list is hearsay: it adds members, but thaws none, or two lists could keep an absent member alive. */
  handlePeerList(list: ListedPeer[]): void {
    for (const listed of list) {
      if (this.ownNumber === undefined && equalBytes(listed.publicKey, this.#context.publicKey)) {
        this.ownNumber = listed.number;
        this.#mustSayName = true;
      }

      const peer = this.#findOrAdd(listed);
      if (peer?.isFrozen) peer.dhtKey = listed.dhtKey;
      if (peer && !peer.hasOwnName) peer.name = listed.name;
    }

    this.changed();
  }

  /** Somebody has just seen this member arrive or come back. */
  handleNewPeer(introduction: Introduction): RosterPeer | undefined {
    const peer = this.#findOrAdd(introduction);
    if (!peer) return undefined;

    // After a restart they hold us for frozen until they hear from us.
    if (!equalBytes(peer.dhtKey, introduction.dhtKey)) this.#mustSayName = true;

    peer.dhtKey = introduction.dhtKey;
    this.noteActive(peer);
    this.changed();
    return peer;
  }

  noteActive(peer: RosterPeer): void {
    if (peer.isFrozen) {
      this.#mustSayName = true;
      this.changed();
    }

    this.roster.noteActive(peer);
  }

  /** Our introducer has done its job once the ring is up, and brings us the introducer's own messages. */
  noteRelayed(author: RosterPeer, via: ConferenceLink): void {
    const link = this.links.get(author.key);
    if (!link?.reasons.has("introducer") || link === via || this.links.up.length <= RING_LINKS) return;

    link.send(Packet.DIRECT, Uint8Array.of(Direct.INTRODUCED));
    this.links.dropReason(link, "introducer");
  }

  freeze(peer: RosterPeer): void {
    peer.isFrozen = true;
    peer.hasOwnName = false;
    this.links.remove(peer.key);
    this.changed();
  }

  remove(peer: RosterPeer): void {
    this.roster.remove(peer);
    this.links.remove(peer.key);
    this.changed();
  }

  freezeSilent(): void {
    const now = this.#context.environment.clock.now();
    this.#freezeAndSeek(this.roster.online.filter((peer) => now - peer.heardAt > FREEZE_AFTER_MS));
  }

  /** The ring is worked out once for all the changes that arrive together. */
  changed(): void {
    if (this.#isChangePending) return;

    this.#isChangePending = true;
    this.#context.environment.clock.soon(() => {
      this.#isChangePending = false;
      if (this.#isClosed) return;

      this.links.setRing(this.roster.neighbours());
      if (this.#mustSayName) this.#options.say(Message.NAME, this.#context.presence.name);

      this.#mustSayName = false;
      this.#options.onChange();
    });
  }

  close(): void {
    this.#isClosed = true;
    this.links.close();
  }

  /** Returns undefined for ourselves, for a number that another key has, and when the conference is full. */
  #findOrAdd(introduction: Introduction): RosterPeer | undefined {
    const { number, publicKey } = introduction;
    if (number === this.ownNumber || equalBytes(publicKey, this.#context.publicKey)) return undefined;

    const known = this.roster.get(number);
    if (known) return equalBytes(known.publicKey, publicKey) ? known : undefined;

    const peer = this.roster.add(introduction);
    if (!peer) this.#context.drops.count("conference_full");
    return peer;
  }

  #introduce(key: string, number: number): ConferenceLink | undefined {
    const line = this.#options.lines.get(key);
    if (!line?.dhtKey || this.ownNumber === undefined) return undefined;

    const peer = this.handleNewPeer({ number, publicKey: line.publicKey, dhtKey: line.dhtKey });
    return peer && this.links.add(key, "introduced");
  }

  #announce(link: ConferenceLink): void {
    const peer = this.roster.find(link.key);
    if (peer) this.#options.say(Message.NEW_PEER, encodeIntroduction(peer));
  }

  /** They did not say that they were going, so those who are still in reach as friends are asked back at once. */
  #freezeAndSeek(peers: RosterPeer[]): void {
    for (const peer of peers) {
      this.freeze(peer);
      this.#askToRejoin(peer.key);
    }
  }

  #askToRejoin(key: string): void {
    const { lines, state } = this.#options;
    if (!lines.get(key)?.isOnline) return;

    this.links.add(key, "introducer")?.connection.sendLossless(Uint8Array.of(Packet.REJOIN), state.identifier);
  }

  #freePeerNumber(): number {
    while (true) {
      const number = randomBelow(this.#context.environment.random, 0x10000);
      if (number !== this.ownNumber && !this.roster.get(number)) return number;
    }
  }
}
