/**
 * Announces this endpoint on the local network, and hears others ("Discovery"). Being heard admits nobody.
 * We add to the specification a `port` in announcements, and a packet `{ "ask": true }` that calls for them at once.
 */

import { type Address, formatAddress, isPort } from "../base/address.ts";
import { BoundedMap } from "../base/bounded_map.ts";
import { Alarm, type Clock } from "../base/clock.ts";
import type { Drops } from "../base/drops.ts";
import { TokenBucket } from "../base/rate_limit.ts";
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
const MAX_ANNOUNCEMENT_BYTES = 1500;
const PACKETS_READ_PER_SECOND = 200;

/** We neither answer nor ask more often than this, however many others ask. Nor do we ask more often. */
const MIN_INTERVAL_MS = 500;

interface Neighbour {
  readonly keys: Keys;
  readonly addresses: BoundedMap<string, { address: Address; heardAt: number }>;
}

export interface DiscoveryOptions {
  readonly clock: Clock;
  readonly drops: Drops;
  readonly keys: Keys;
  readonly port: number;

  broadcast(packet: Uint8Array): void;
}

/** telehash-js wraps its head in one more `json`; telehash-c looks for `keys` beside that. */
export function encodeAnnouncement(keys: Keys, port?: number): Uint8Array {
  const encoded = mapKeys(keys, encodeBase32);
  return encodePacket({ json: { type: "hn", hn: encoded }, keys: encoded, port });
}

export function decodeAnnouncement(bytes: Uint8Array): { keys: Keys; port?: number } | "ask" | undefined {
  const head = bytes.length <= MAX_ANNOUNCEMENT_BYTES ? decodePacket(bytes)?.json : undefined;
  if (head === undefined) return undefined;
  if (head.ask === true) return "ask";

  try {
    const keys = decodeKeys("keys", isJson(head.json) ? head.json.hn : head.keys);
    return { keys, port: isPort(head.port) ? head.port : undefined };
  } catch {
    return undefined;
  }
}

export class Discovery {
  /** Hears of an endpoint that is new, or is at a new address. */
  onDiscover: (contact: Contact) => void = () => {};

  readonly #options: DiscoveryOptions;
  readonly #hashname: string;
  readonly #neighbours = new BoundedMap<string, Neighbour>(MAX_NEIGHBOURS);
  readonly #reads = new TokenBucket(PACKETS_READ_PER_SECOND, PACKETS_READ_PER_SECOND);
  readonly #asks = new TokenBucket(1000 / MIN_INTERVAL_MS, 1);
  readonly #alarm: Alarm;
  #announcedAt = -Infinity;

  constructor(options: DiscoveryOptions) {
    this.#options = options;
    this.#hashname = hashnameOf(options.keys);
    this.#alarm = new Alarm(options.clock, () => this.startAnnouncing());
  }

  /** Announces now, and then regularly until `stop`. */
  startAnnouncing(): void {
    const { clock, keys, port } = this.#options;

    this.#announcedAt = clock.now();
    this.#alarm.setAfter(ANNOUNCE_INTERVAL_MS);
    this.#options.broadcast(encodeAnnouncement(keys, port));
  }

  /** Calls for the announcements of others, so that nobody waits ten seconds. It says nothing of who asks. */
  ask(): void {
    if (this.#asks.take(this.#options.clock.now())) this.#options.broadcast(encodePacket({ ask: true }));
  }

  stop(): void {
    this.#alarm.stop();
  }

  find(hashname: string): Contact | undefined {
    const neighbour = this.#neighbours.get(hashname);
    const since = this.#options.clock.now() - NEIGHBOUR_LIFE_MS;
    const heard = [...neighbour?.addresses.values() ?? []].filter(({ heardAt }) => heardAt > since).reverse();
    if (neighbour === undefined || heard.length === 0) return undefined;

    return { hashname, keys: neighbour.keys, paths: heard.map(({ address }) => addressPath("udp", address)) };
  }

  receive(from: Address, bytes: Uint8Array): void {
    const { clock, drops } = this.#options;
    if (!this.#reads.take(clock.now())) return drops.count("discovery_rate");

    const packet = decodeAnnouncement(bytes);
    if (packet === undefined) return drops.count("discovery_malformed");

    // The host is always the packet's source, so an announcement cannot point us at a third party.
    if (packet !== "ask") return this.#hear(packet.keys, { ip: from.ip, port: packet.port ?? from.port });

    const { deadline } = this.#alarm;
    if (deadline < Infinity) this.#alarm.setAt(Math.min(deadline, this.#announcedAt + MIN_INTERVAL_MS));
  }

  #hear(keys: Keys, address: Address): void {
    const hashname = hashnameOf(keys);
    if (hashname === this.#hashname) return;

    const now = this.#options.clock.now();
    const neighbour = this.#neighbours.get(hashname) ?? { keys, addresses: new BoundedMap(MAX_ADDRESSES) };
    const lastHeardAt = neighbour.addresses.get(formatAddress(address))?.heardAt ?? -Infinity;

    neighbour.addresses.set(formatAddress(address), { address, heardAt: now });
    this.#neighbours.set(hashname, neighbour);
    if (now - lastHeardAt >= NEIGHBOUR_LIFE_MS) this.onDiscover(this.find(hashname)!);
  }
}
