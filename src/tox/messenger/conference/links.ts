/** The members that we exchange one conference's packets with directly, and why we keep each. */

import { concatBytes, equalBytes, NO_BYTES } from "../../../base/bytes.ts";
import type { Clock } from "../../../base/clock.ts";
import { TokenBucket } from "../../../base/rate_limit.ts";
import type { FriendConnection } from "../../friends/types.ts";
import type { Lines } from "./lines.ts";
import { Packet, word } from "./packets.ts";
import type { RosterPeer } from "./roster.ts";

/** A conference may have this many links beyond the ring's four. Past this, a further member is not introduced. */
export const MAX_LINKS = 32;

const GREETING_INTERVAL_MS = 5000;

/** A member is linked because they are our neighbour on the ring, brought us in, or were brought in by us. */
export type Reason = "ring" | "introducer" | "introduced";

export class ConferenceLink {
  readonly key: string;
  readonly connection: FriendConnection;
  readonly reasons = new Set<Reason>();

  /** Queries are limited, because a peer list is long and a query for it short. */
  readonly queriesIn = new TokenBucket(2, 16);
  readonly queriesOut = new TokenBucket(1, 4);

  /** The member's number for the conference, which is known only while the link is up. */
  theirNumber: number | undefined;
  hasFailed = false;
  greetedAt = -Infinity;
  suggestedKey = NO_BYTES;

  constructor(key: string, connection: FriendConnection) {
    this.key = key;
    this.connection = connection;
  }

  /** Sends a DIRECT, MESSAGE or LOSSY packet. */
  send(id: number, body: Uint8Array): boolean {
    if (this.theirNumber === undefined) return false;

    const head = Uint8Array.of(id, ...word(this.theirNumber));
    if (id === Packet.LOSSY) return this.connection.sendLossy(head, body);

    return this.connection.sendLossless(head, body) !== undefined;
  }
}

export class ConferenceLinks {
  readonly #lines: Lines;
  readonly #clock: Clock;
  readonly #greeting: Uint8Array;
  readonly #links = new Map<string, ConferenceLink>();

  constructor(lines: Lines, clock: Clock, number: number, identifier: Uint8Array) {
    this.#lines = lines;
    this.#clock = clock;
    this.#greeting = concatBytes(Uint8Array.of(Packet.ONLINE), word(number), identifier);
  }

  get up(): ConferenceLink[] {
    return [...this.#links.values()].filter((link) => link.theirNumber !== undefined);
  }

  /** Whether no link is up, and none is still on its way up for the first time. */
  get areAllLost(): boolean {
    return this.#links.values().every((link) => link.hasFailed && link.theirNumber === undefined);
  }

  get(key: string): ConferenceLink | undefined {
    return this.#links.get(key);
  }

  /** Returns undefined if there are too many links. */
  add(key: string, reason: Reason): ConferenceLink | undefined {
    if (reason !== "ring" && !this.#links.has(key) && this.#links.size >= MAX_LINKS) return undefined;

    const link = this.#links.get(key) ?? new ConferenceLink(key, this.#lines.hold(key));
    link.reasons.add(reason);
    this.#links.set(key, link);
    return link;
  }

  /** The link goes with its last reason. */
  dropReason(link: ConferenceLink, reason: Reason): void {
    link.reasons.delete(reason);
    if (link.reasons.size === 0) this.remove(link.key);
  }

  remove(key: string): void {
    if (this.#links.delete(key)) this.#lines.release(key);
  }

  /** Makes these the members that we keep as neighbours. */
  setRing(neighbours: RosterPeer[]): void {
    for (const link of [...this.#links.values()]) {
      if (!neighbours.some((peer) => peer.key === link.key)) this.dropReason(link, "ring");
    }

    for (const peer of neighbours) {
      const link = this.add(peer.key, "ring");
      if (!link) continue;

      // Only once, as the connection may since have learnt a newer key by itself.
      if (!equalBytes(link.suggestedKey, peer.dhtKey)) link.connection.suggestDhtKey(peer.dhtKey);
      link.suggestedKey = peer.dhtKey;

      if (link.theirNumber === undefined) this.greetUnlessRecent(link);
    }
  }

  /** Tells them our number for the conference. */
  greet(link: ConferenceLink): void {
    if (link.connection.sendLossless(this.#greeting) !== undefined) link.greetedAt = this.#clock.now();
  }

  /** Use this where a greeting answers a greeting, which must not go on for ever. */
  greetUnlessRecent(link: ConferenceLink): void {
    if (this.#clock.now() - link.greetedAt >= GREETING_INTERVAL_MS) this.greet(link);
  }

  /** Sends on every link that is up, but one. Returns false if it left on none. */
  broadcast(id: number, body: Uint8Array, except?: ConferenceLink): boolean {
    return this.up.filter((link) => link !== except && link.send(id, body)).length > 0;
  }

  close(): void {
    for (const key of [...this.#links.keys()]) this.remove(key);
  }
}
