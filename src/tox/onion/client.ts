/** A node as a user of the onion: it announces keys, searches for others, and exchanges messages with them. */

import { BoundedMap } from "../../base/bounded_map.ts";
import { encodeHex } from "../../base/bytes.ts";
import { Alarm } from "../../base/clock.ts";
import { NONCE_BYTES } from "../../crypto/nacl.ts";
import { Kind, type ToxContext } from "../context.ts";
import type { SharedKeys } from "../shared_keys.ts";
import { AnnounceRequests } from "./announce_requests.ts";
import { Announcement } from "./announcement.ts";
import { type AnnounceNode, dataSealer, MIN_DATA_RESPONSE_BYTES } from "./data_packet.ts";
import type { HopChoice } from "./hop_choice.ts";
import { MAX_ONION_MESSAGE_BYTES } from "./packets.ts";
import type { Entrance } from "./path.ts";
import { OnionSearch, type OnionSearchOptions } from "./search.ts";

/** One announcement is renewed at each tick, by the path that has rested longest. That tests the paths in turn. */
const TICK_MS = 7000;

/** Nodes forget an announcement after 300 s. */
const RENEW_AFTER_MS = 140_000;

const REMEMBERED_MESSAGES = 512;

/** Sends one message to more announce nodes; the recipient gets it once. */
export type SendCopies = (announceNodes: readonly AnnounceNode[]) => void;

export class OnionClient {
  readonly #context: ToxContext;

  // Separate paths, so that no hop sees both who we are and whom we look for.
  readonly #announcing: AnnounceRequests;
  readonly #searching: AnnounceRequests;

  readonly #announcements = new Set<Announcement>();
  readonly #searches = new Set<OnionSearch>();
  readonly #received = new BoundedMap<string, true>(REMEMBERED_MESSAGES);
  readonly #alarm: Alarm;

  constructor(context: ToxContext, hops: HopChoice) {
    this.#context = context;
    this.#announcing = new AnnounceRequests(context, hops);
    this.#searching = new AnnounceRequests(context, hops);
    this.#alarm = new Alarm(context.clock, () => this.#tick());

    // Paths seldom fail alone.
    this.#announcing.paths.onLoss = () => this.renew();
  }

  /** Keeps the key announced until the announcement is closed. Messages are not repeated, but may be lost. */
  announce(keys: SharedKeys, onMessage: (sender: Uint8Array, message: Uint8Array) => void): Announcement {
    const announcement = new Announcement(this.#context, this.#announcing, keys);

    announcement.onMessage = onMessage;
    announcement.onClose = () => this.#announcements.delete(announcement);
    this.#announcements.add(announcement);
    if (this.#alarm.deadline === Infinity) this.#alarm.setAfter(TICK_MS);

    this.#announcing.explore(announcement.walk);
    return announcement;
  }

  search(publicKey: Uint8Array, options: OnionSearchOptions): OnionSearch {
    const search = new OnionSearch(this.#context, this.#searching, publicKey, options);

    search.onClose = () => this.#searches.delete(search);
    this.#searches.add(search);
    return search;
  }

  /** Prepares a message, whose first byte says what it is. Nothing leaves until the result is called. */
  write(sender: SharedKeys, recipient: Uint8Array, message: Uint8Array): SendCopies {
    if (message.length > MAX_ONION_MESSAGE_BYTES) {
      throw new RangeError(`Cannot send ${message.length} bytes through the onion: ${MAX_ONION_MESSAGE_BYTES} fit`);
    }

    const sealFor = dataSealer(this.#context, sender, recipient, message);

    return (announceNodes) => {
      for (const { node, dataKey } of announceNodes) {
        const packet = sealFor(dataKey);
        if (packet !== undefined) this.#searching.paths.use((path) => path.send(node.address, packet));
      }
    };
  }

  /** There may be new nodes or relays to work with. */
  wake(): void {
    for (const { walk } of this.#announcements) this.#announcing.explore(walk);
    for (const { walk } of this.#searches) this.#searching.explore(walk);

    this.#announcing.paths.wake();
    this.#searching.paths.wake();
  }

  /** Renews every announcement now, because its way back may be broken. */
  renew(): void {
    for (const announcement of this.#announcements) announcement.renew(announcement.posts);
  }

  /** Repeats every search now, because we have been out of touch. */
  hurry(): void {
    for (const search of this.#searches) search.hurry();
  }

  /**
   * A packet counts only if it comes from the first hop of one of our paths. Otherwise an announce node, or anybody
   * who writes to us, could send it straight to every address in the DHT, and see for which of them we react.
   */
  receive(from: Entrance, packet: Uint8Array): boolean {
    if (packet[0] === Kind.announceResponse) {
      return this.#announcing.receive(from, packet) || this.#searching.receive(from, packet);
    }

    if (packet[0] !== Kind.onionDataResponse || packet.length < MIN_DATA_RESPONSE_BYTES) return false;
    if (!this.#announcing.isWayBack(from)) return false;

    const nonce = encodeHex(packet.subarray(1, 1 + NONCE_BYTES));
    if (this.#received.has(nonce)) return true;

    // The packet does not say which of our keys it is for.
    const isOurs = [...this.#announcements].some((each) => this.#context.mayCompute() && each.receive(packet));
    if (isOurs) this.#received.set(nonce, true);
    return isOurs;
  }

  close(): void {
    for (const walker of [...this.#announcements, ...this.#searches]) walker.close();

    this.#alarm.stop();
    this.#announcing.close();
    this.#searching.close();
  }

  #tick(): void {
    const now = this.#context.clock.now();

    const [next] = [...this.#announcements]
      .flatMap(({ posts }) => posts)
      .sort((left, right) => left.path.usedAt - right.path.usedAt || left.answeredAt - right.answeredAt);

    for (const announcement of this.#announcements) {
      announcement.renew(announcement.posts.filter((post) => post === next || now - post.answeredAt > RENEW_AFTER_MS));
      this.#announcing.explore(announcement.walk);

      // A walk that ended early would leave us announced where nobody looks.
      announcement.walk.lookFurther();
    }

    if (this.#announcements.size > 0) this.#alarm.setAfter(TICK_MS);
  }
}
