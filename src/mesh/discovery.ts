/** Announcing this endpoint on the local network, and hearing others ("Discovery"). Being heard admits nobody. */

import type { Address } from "../address.ts";
import { BoundedMap } from "../bounded_map.ts";
import { Alarm, type Clock } from "../clock.ts";
import type { Drops } from "../drops.ts";
import { TokenBucket } from "../rate_limit.ts";
import { encodeBase32 } from "../wire/base32.ts";
import { hashnameOf, type Keys, mapKeys } from "../wire/hashname.ts";
import { type Contact, decodeKeys } from "../wire/link_json.ts";
import { decodePacket, encodePacket, isJson } from "../wire/lob.ts";
import { addressPath } from "../wire/path.ts";

export const DISCOVERY_PORT = 42420;
export const DISCOVERY_GROUP = "239.42.42.42";
export const ANNOUNCE_INTERVAL_MS = 10_000;

/** Past this, the one that was heard longest ago is forgotten. */
export const MAX_NEIGHBOURS = 256;

/** Anybody can announce another's keys, so a hashname keeps several addresses and the handshake tells which is true. */
const MAX_ADDRESSES = 4;
const NEIGHBOUR_LIFE_MS = 3.5 * ANNOUNCE_INTERVAL_MS;
const MAX_ANNOUNCEMENT_BYTES = 1400;
const ANNOUNCEMENTS_READ_PER_SECOND = 200;

/** However many ask, we answer no more often. */
const MIN_ANSWER_INTERVAL_MS = 500;

interface Neighbour {
  readonly keys: Keys;
  readonly addresses: BoundedMap<string, { address: Address; heardAt: number }>;
}

export interface DiscoveryOptions {
  readonly clock: Clock;
  readonly drops: Drops;
  readonly keys: Keys;

  /** Sends to the whole local network, from the UDP port on which the endpoint takes links. */
  broadcast(packet: Uint8Array): void;
}

/** telehash-js wraps its head in one more `json`; telehash-c looks for `keys` beside that. `ask` is our own. */
export function encodeAnnouncement(keys: Keys, isAsking: boolean): Uint8Array {
  const encoded = mapKeys(keys, encodeBase32);
  return encodePacket({ json: { type: "hn", hn: encoded }, keys: encoded, ask: isAsking || undefined });
}

export function decodeAnnouncement(bytes: Uint8Array): { keys: Keys; isAsking: boolean } | undefined {
  const head = bytes.length <= MAX_ANNOUNCEMENT_BYTES ? decodePacket(bytes)?.json : undefined;
  if (head === undefined) return undefined;

  try {
    return { keys: decodeKeys("keys", isJson(head.json) ? head.json.hn : head.keys), isAsking: head.ask === true };
  } catch {
    return undefined;
  }
}

export class Discovery {
  /** Each hears of an endpoint that is new, or is at a new address. */
  readonly listeners: Set<(contact: Contact) => void> = new Set();

  readonly #options: DiscoveryOptions;
  readonly #hashname: string;
  readonly #neighbours = new BoundedMap<string, Neighbour>(MAX_NEIGHBOURS);
  readonly #reads = new TokenBucket(ANNOUNCEMENTS_READ_PER_SECOND, ANNOUNCEMENTS_READ_PER_SECOND);
  readonly #alarm: Alarm;
  #announcedAt = -Infinity;

  constructor(options: DiscoveryOptions) {
    this.#options = options;
    this.#hashname = hashnameOf(options.keys);
    this.#alarm = new Alarm(options.clock, () => this.#announce(false));
  }

  /** Announces until `stop`. The first announcement asks others for theirs, so that nobody waits ten seconds. */
  start(): void {
    this.#announce(true);
  }

  stop(): void {
    this.#alarm.stop();
  }

  /** Every endpoint that was heard lately. */
  contacts(): Contact[] {
    return [...this.#neighbours.keys()].map((hashname) => this.find(hashname)).filter((found) => found !== undefined);
  }

  find(hashname: string): Contact | undefined {
    const neighbour = this.#neighbours.get(hashname);
    const since = this.#options.clock.now() - NEIGHBOUR_LIFE_MS;
    const heard = [...neighbour?.addresses.values() ?? []].filter(({ heardAt }) => heardAt > since).reverse();
    if (neighbour === undefined || heard.length === 0) return undefined;

    return { hashname, keys: neighbour.keys, paths: heard.map(({ address }) => addressPath("udp", address)) };
  }

  /** The only path taken from an announcement is its source, so it cannot point us at a third party. */
  receive(from: Address, bytes: Uint8Array): void {
    const { clock, drops } = this.#options;
    if (!this.#reads.take(clock.now())) return drops.count("discovery_rate");

    const announcement = decodeAnnouncement(bytes);
    if (announcement === undefined) return drops.count("discovery_malformed");

    const hashname = hashnameOf(announcement.keys);
    if (hashname === this.#hashname) return;

    if (announcement.isAsking && this.#alarm.deadline < Infinity) {
      this.#alarm.setAt(Math.min(this.#alarm.deadline, this.#announcedAt + MIN_ANSWER_INTERVAL_MS));
    }

    const neighbour = this.#neighbours.get(hashname) ??
      { keys: announcement.keys, addresses: new BoundedMap(MAX_ADDRESSES) };
    const place = `${from.ip} ${from.port}`;
    const isNews = (neighbour.addresses.get(place)?.heardAt ?? -Infinity) <= clock.now() - NEIGHBOUR_LIFE_MS;

    neighbour.addresses.set(place, { address: from, heardAt: clock.now() });
    this.#neighbours.set(hashname, neighbour);
    if (isNews) this.listeners.forEach((listener) => listener(this.find(hashname)!));
  }

  #announce(isAsking: boolean): void {
    this.#announcedAt = this.#options.clock.now();
    this.#alarm.setAfter(ANNOUNCE_INTERVAL_MS);
    this.#options.broadcast(encodeAnnouncement(this.#options.keys, isAsking));
  }
}
