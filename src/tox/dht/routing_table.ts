/** The nodes that have answered us, in k-buckets around our DHT key: the specification's "Close List". */

import { scopeOf } from "../../base/address.ts";
import { equalBytes } from "../../base/bytes.ts";
import { sameAddress } from "../context.ts";
import type { NodeInfo } from "../packed_node.ts";
import { bucketIndex, closestTo } from "./distance.ts";

export const BUCKET_SIZE = 8;

/** Keys are free and addresses are not, so one host on the internet cannot fill a bucket. */
export const MAX_PER_IP_IN_BUCKET = 2;

export interface BucketEntry extends NodeInfo {
  heardAt: number;

  /** How many requests in a row the node has left unanswered. While there are any, it is given to nobody. */
  misses: number;

  /** The node answered us without having written first, so no NAT keeps strangers from it. */
  isOpen: boolean;
}

export class RoutingTable {
  readonly #base: Uint8Array;
  readonly #buckets = new Map<number, BucketEntry[]>();
  #all: BucketEntry[] = [];

  constructor(base: Uint8Array) {
    this.#base = base;
  }

  /** A snapshot: later changes to the table do not alter it. */
  get contacts(): readonly BucketEntry[] {
    return this.#all;
  }

  get(publicKey: Uint8Array): BucketEntry | undefined {
    return this.#bucketOf(publicKey).find((contact) => equalBytes(contact.publicKey, publicKey));
  }

  /** Whether `add` would change the table. A live contact is never evicted, so a flood of new keys displaces nobody. */
  wants(node: NodeInfo): boolean {
    if (equalBytes(node.publicKey, this.#base)) return false;

    const known = this.get(node.publicKey);
    if (known !== undefined && sameAddress(known.address, node.address)) return false;

    const others = this.#bucketOf(node.publicKey).filter((contact) => contact !== known);
    if (others.length >= BUCKET_SIZE) return false;

    const onSameHost = others.filter((contact) => contact.address.ip === node.address.ip);
    return onSameHost.length < MAX_PER_IP_IN_BUCKET || scopeOf(node.address.ip) !== "public";
  }

  /** Adds a node, or moves a known one to a new address. Returns false if that is not wanted. */
  add(node: NodeInfo, state: Omit<BucketEntry, keyof NodeInfo>): boolean {
    if (!this.wants(node)) return false;

    this.remove(node.publicKey);
    const contact = { address: node.address, publicKey: node.publicKey, ...state };
    this.#setBucket(node.publicKey, [...this.#bucketOf(node.publicKey), contact]);
    return true;
  }

  remove(publicKey: Uint8Array): void {
    const known = this.get(publicKey);
    if (known !== undefined) this.#setBucket(publicKey, this.#bucketOf(publicKey).filter((other) => other !== known));
  }

  /** The contacts that did not miss their last request, with the closest first. */
  closest(target: Uint8Array, count: number, accept: (contact: BucketEntry) => boolean = () => true): BucketEntry[] {
    return closestTo(target, this.#all, count, (contact) => contact.misses === 0 && accept(contact));
  }

  /** Gives a key in each empty bucket that is further than some contact, and the contacts that are further still. */
  gaps(): { target: Uint8Array; outsiders: BucketEntry[] }[] {
    const filled = [...this.#buckets].filter(([, contacts]) => contacts.length > 0).map(([index]) => index);
    const indexes = Array.from({ length: Math.max(0, ...filled) }, (_, index) => index);

    return indexes.filter((index) => !filled.includes(index)).map((index) => ({
      target: this.#base.map((byte, place) => place === index >> 3 ? byte ^ 0x80 >> (index & 7) : byte),
      outsiders: filled.filter((other) => other < index).flatMap((other) => this.#buckets.get(other)!),
    }));
  }

  #bucketOf(publicKey: Uint8Array): BucketEntry[] {
    return this.#buckets.get(bucketIndex(this.#base, publicKey) ?? -1) ?? [];
  }

  #setBucket(publicKey: Uint8Array, contacts: BucketEntry[]): void {
    this.#buckets.set(bucketIndex(this.#base, publicKey) ?? -1, contacts);
    this.#all = [...this.#buckets.values()].flat();
  }
}
