/** One conference: what its members say, and how we pass that on. */

import { concatBytes, dataView, decodeText, equalBytes, NO_BYTES } from "../../../base/bytes.ts";
import { Alarm } from "../../../base/clock.ts";
import { MeshError } from "../../../base/errors.ts";
import { MAX_NAME_BYTES, type SavedConference } from "../../save/profile.ts";
import type { Friend } from "../api.ts";
import type { MessengerContext } from "../context.ts";
import { outcome } from "../outcome.ts";
import { decodeMessage, encodeWithin, splitText } from "../text.ts";
import { toxHex } from "../tox_id.ts";
import type { Conference, ConferencePeer } from "./api.ts";
import type { ConferenceLink } from "./links.ts";
import { type ConferenceOptions, Membership } from "./membership.ts";
import {
  decodeIntroduction,
  decodePeerList,
  Direct,
  INTRODUCTION_BYTES,
  Invite,
  KINDS,
  LOSSY_HEAD_BYTES,
  MAX_LOSSY_BYTES,
  MAX_TEXT_BYTES,
  Message,
  MESSAGE_HEAD_BYTES,
  Packet,
  word,
} from "./packets.ts";
import { describePeer, type RosterPeer } from "./roster.ts";

const PING_INTERVAL_MS = 20_000;

// The counters are saved this far ahead, so that what we say after a crash is not taken for a repeat.
const SAVED_MESSAGE_LEAD = 65_536;
const SAVED_LOSSY_LEAD = 8192;
const SAVE_EVERY_PACKETS = SAVED_LOSSY_LEAD / 2;

export class ToxConference implements Conference {
  readonly id: string;
  readonly kind: "text" | "audio";
  readonly identifier: Uint8Array;
  readonly membership: Membership;

  readonly #options: ConferenceOptions;
  readonly #context: MessengerContext;
  readonly #pingAlarm: Alarm;
  readonly #joined = outcome<Conference>();
  #title: Uint8Array;

  /** We have followed the title since it was set, so a neighbour's answer to a query does not replace it. */
  #isTitleCurrent = false;
  #messageNumber: number;
  #lossyNumber: number;
  #packetsSent = 0;
  #isClosed = false;

  constructor(options: ConferenceOptions) {
    const { context, state } = options;

    this.id = toxHex(state.identifier.subarray(1));
    this.kind = KINDS[state.identifier[0]] ?? "text";
    this.identifier = state.identifier;
    this.#options = options;
    this.#context = context;
    this.#title = state.title;
    this.#messageNumber = state.messageNumber;
    this.#lossyNumber = state.lossyNumber;

    this.membership = new Membership({
      ...options,
      say: (id, data) => this.say(id, data),
      onChange: () => this.#handleMembershipChange(),
    });

    if (this.isMember) this.#joined.resolve(this);
    this.#pingAlarm = new Alarm(context.environment.clock, () => this.#ping());
    this.#pingAlarm.setAfter(PING_INTERVAL_MS);
  }

  get isMember(): boolean {
    return this.membership.ownNumber !== undefined;
  }

  get joined(): Promise<Conference> {
    return this.#joined.promise;
  }

  get title(): string {
    return decodeText(this.#title);
  }

  set title(title: string) {
    if (title === "") throw new RangeError("Cannot use the title: it is empty");

    this.#title = encodeWithin(title, MAX_NAME_BYTES, "title");
    this.#isTitleCurrent = true;
    this.say(Message.TITLE, this.#title);
    this.#context.changed();
  }

  get peers(): ConferencePeer[] {
    return this.membership.roster.all.map(describePeer);
  }

  invite(friend: Friend): void {
    this.#requireOpen();

    const head = Uint8Array.of(Packet.INVITE, Invite.OFFER, ...word(this.#options.number));
    const line = friend.isOnline ? this.#options.lines.get(friend.publicKey) : undefined;

    if (line?.sendLossless(head, this.identifier) === undefined) {
      throw new MeshError("PEER_NOT_FOUND", "Cannot send the invitation: the friend is offline");
    }
  }

  send(text: string, { action = false }: { action?: boolean } = {}): void {
    this.#requireOpen();

    for (const part of splitText(text, MAX_TEXT_BYTES)) {
      const hasLeft = this.say(action ? Message.ACTION : Message.TEXT, part);
      if (!hasLeft) throw new MeshError("PEER_NOT_FOUND", "Cannot send the message: no other member is in reach");
    }
  }

  sendPacket(bytes: Uint8Array): boolean {
    if (bytes.length === 0 || bytes.length > MAX_LOSSY_BYTES) {
      throw new RangeError(`Cannot send the packet: it has ${bytes.length} bytes, needs 1 to ${MAX_LOSSY_BYTES}`);
    }

    const body = concatBytes(word(this.membership.ownNumber ?? 0), word(this.#lossyNumber), bytes);
    this.#lossyNumber = (this.#lossyNumber + 1) & 0xffff;
    this.#countPacket();
    return this.#passOnLossy(body);
  }

  leave(): void {
    this.abandon(new MeshError("CLOSED", "The conference was left"));
  }

  /** Leaves for good, and fails a join that is under way. */
  abandon(reason: unknown): void {
    if (this.#isClosed) return;

    this.#joined.reject(reason);
    this.close(Message.LEAVE);
    this.#options.onLeave();
  }

  /** By default the others freeze us, and expect us back. */
  close(lastMessage: number = Message.FREEZE): void {
    this.say(lastMessage, word(this.membership.ownNumber ?? 0));
    this.#isClosed = true;
    this.#joined.reject(new MeshError("CLOSED", "The messenger is closed"));
    this.#pingAlarm.stop();
    this.membership.close();
  }

  /** Sends a message to everybody. Returns false if it could not leave. */
  say(id: number, data = NO_BYTES): boolean {
    const { ownNumber, links } = this.membership;
    if (ownNumber === undefined || links.up.length === 0) return false;

    this.#messageNumber = (this.#messageNumber + 1) >>> 0 || 1;
    this.#countPacket();

    const body = concatBytes(word(ownNumber), new Uint8Array(4), Uint8Array.of(id), data);
    dataView(body).setUint32(2, this.#messageNumber);
    return links.broadcast(Packet.MESSAGE, body);
  }

  /** Takes the body of a DIRECT, MESSAGE or LOSSY packet. Returns false if it makes no sense. */
  handle(link: ConferenceLink, id: number, body: Uint8Array): boolean {
    if (id === Packet.DIRECT) return this.#handleDirect(link, body[0], body.subarray(1));
    if (id === Packet.MESSAGE) return body.length >= MESSAGE_HEAD_BYTES && this.#handleMessage(link, body);

    return body.length > LOSSY_HEAD_BYTES && this.#handleLossy(link, body);
  }

  toSaved(): SavedConference {
    return {
      identifier: this.identifier,
      messageNumber: (this.#messageNumber + SAVED_MESSAGE_LEAD) >>> 0,
      lossyNumber: (this.#lossyNumber + SAVED_LOSSY_LEAD) & 0xffff,
      ownNumber: this.membership.ownNumber ?? 0,
      title: this.#title,
      peers: this.membership.roster.all,
    };
  }

  #handleDirect(link: ConferenceLink, id: number, data: Uint8Array): boolean {
    if (id === Direct.INTRODUCED) {
      this.membership.links.dropReason(link, "introduced");
    } else if (id === Direct.PEER_QUERY && link.queriesIn.take(this.#context.environment.clock.now())) {
      this.membership.sendPeerList(link);
      if (this.#title.length > 0) link.send(Packet.DIRECT, concatBytes(Uint8Array.of(Direct.TITLE), this.#title));
    } else if (id === Direct.PEER_LIST) {
      const list = decodePeerList(data);
      if (!list) return false;

      this.membership.handlePeerList(list);
    } else if (id === Direct.TITLE && isTitle(data)) {
      if (!this.#isTitleCurrent) this.#changeTitle(data);
    } else {
      return false;
    }

    return true;
  }

  #handleMessage(link: ConferenceLink, body: Uint8Array): boolean {
    const { membership } = this;
    const authorNumber = dataView(body).getUint16(0);
    const messageNumber = dataView(body).getUint32(2);
    const id = body[MESSAGE_HEAD_BYTES - 1];
    const data = body.subarray(MESSAGE_HEAD_BYTES);

    if (!isWellFormed(id, data, authorNumber)) return false;
    if (authorNumber === membership.ownNumber) return true;

    const author = membership.roster.get(authorNumber);

    if (!author) {
      if (id !== Message.LEAVE && id !== Message.FREEZE) membership.queryPeers(link);
      return true;
    }

    membership.noteRelayed(author, link);
    if (!author.messages.add(messageNumber, this.#context.environment.clock.now())) return true;

    // libtoxcore shows its user's own message only when a neighbour sends it back.
    membership.links.broadcast(Packet.MESSAGE, body, link.key === author.key ? undefined : link);

    // A message that was overtaken by its author's leave message must not bring them back.
    const isLatest = author.messages.isLatest(messageNumber);
    if (isLatest && id !== Message.FREEZE) membership.noteActive(author);

    this.#apply(author, id, data, isLatest);
    return true;
  }

  #apply(author: RosterPeer, id: number, data: Uint8Array, isLatest: boolean): void {
    if (id === Message.TEXT || id === Message.ACTION) {
      const message = { text: decodeMessage(data), action: id === Message.ACTION };
      this.#context.events.emit("conferenceMessage", { conference: this, peer: describePeer(author), ...message });
    } else if (id === Message.NEW_PEER) {
      this.membership.handleNewPeer(decodeIntroduction(data));
    } else if (id === Message.LEAVE) {
      this.membership.remove(author);
    } else if (id === Message.FREEZE && isLatest) {
      this.membership.freeze(author);
    } else if (id === Message.TITLE) {
      this.#changeTitle(data);
    } else if (id === Message.NAME && (isLatest || !author.hasOwnName)) {
      if (!equalBytes(author.name, data)) this.membership.changed();
      author.name = data.slice();
      author.hasOwnName = true;
    }
  }

  #handleLossy(link: ConferenceLink, body: Uint8Array): boolean {
    const author = this.membership.roster.get(dataView(body).getUint16(0));
    if (!author?.lossyPackets.add(dataView(body).getUint16(2), this.#context.environment.clock.now())) return true;

    this.#passOnLossy(body, link);

    const bytes = body.slice(LOSSY_HEAD_BYTES);
    this.#context.events.emit("conferencePacket", { conference: this, peer: describePeer(author), bytes });
    return true;
  }

  /** Lossy packets are many, so once the ring is whole they skip its two further neighbours. */
  #passOnLossy(body: Uint8Array, except?: ConferenceLink): boolean {
    const { links, roster } = this.membership;
    const up = links.up;
    const nearest = roster.neighbours(1).map((peer) => links.get(peer.key));
    const isRingWhole = nearest.every((link) => link && up.includes(link));

    const isNeeded = (link: ConferenceLink) => !isRingWhole || nearest.includes(link) || !link.reasons.has("ring");
    return up.filter((link) => link !== except && isNeeded(link) && link.send(Packet.LOSSY, body)).length > 0;
  }

  #changeTitle(title: Uint8Array): void {
    this.#isTitleCurrent = true;
    if (equalBytes(title, this.#title)) return;

    this.#title = title.slice();
    this.#context.changed();
    this.#context.events.emit("conferenceTitle", { conference: this });
  }

  #handleMembershipChange(): void {
    if (!this.isMember) return;
    if (this.membership.roster.online.length === 0) this.#isTitleCurrent = false;

    this.#joined.resolve(this);
    this.#context.changed();
    this.#context.events.emit("conferencePeers", { conference: this });
  }

  #ping(): void {
    if (!this.isMember) return this.abandon(new MeshError("TIMED_OUT", "Cannot join: the friend did not answer"));

    this.#pingAlarm.setAfter(PING_INTERVAL_MS);
    this.say(Message.PING);
    this.membership.freezeSilent();
  }

  #countPacket(): void {
    if (this.#packetsSent++ % SAVE_EVERY_PACKETS === 0) this.#context.changed();
  }

  #requireOpen(): void {
    if (this.#isClosed) throw new MeshError("CLOSED", "The conference was left, or the messenger closed");
  }
}

function isTitle(data: Uint8Array): boolean {
  return data.length > 0 && data.length <= MAX_NAME_BYTES;
}

/** Only well-formed messages are passed on. A leave message counts only from the member whom it is about. */
function isWellFormed(id: number, data: Uint8Array, authorNumber: number): boolean {
  if (id === Message.TEXT || id === Message.ACTION) return data.length > 0;
  if (id === Message.LEAVE || id === Message.FREEZE) return equalBytes(data, word(authorNumber));
  if (id === Message.NEW_PEER) return data.length === INTRODUCTION_BYTES;
  if (id === Message.NAME) return data.length <= MAX_NAME_BYTES;
  if (id === Message.TITLE) return isTitle(data);

  return id === Message.PING;
}
