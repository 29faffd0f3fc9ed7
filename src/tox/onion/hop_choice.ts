/** Picks the nodes for new onion paths, and those at which a walk through the onion starts. */

import { isIpv6, scopeOf } from "../../base/address.ts";
import { BoundedMap } from "../../base/bounded_map.ts";
import { encodeHex, equalBytes } from "../../base/bytes.ts";
import { randomBelow, randomBytes } from "../../base/random.ts";
import { KEY_BYTES } from "../../crypto/nacl.ts";
import { mayReach, type ToxContext } from "../context.ts";
import type { Dht } from "../dht/dht.ts";
import { closestTo } from "../dht/distance.ts";
import { WALK_WIDTH } from "../dht/walk.ts";
import type { NodeInfo } from "../packed_node.ts";
import type { Hops, RelayEntrance } from "./path.ts";

const HOPS = 3;
const MAX_SEEDS = 256;
const MAX_PROVEN_NODES = 32;

export class HopChoice {
  readonly #context: ToxContext;
  readonly #dht: Dht;
  readonly #entrances: () => RelayEntrance[];

  // Without UDP there is no routing table. Then there are only the nodes that we were given, and those that answered.
  readonly #seeds = new BoundedMap<string, NodeInfo>(MAX_SEEDS);
  readonly #proven = new BoundedMap<string, NodeInfo>(MAX_PROVEN_NODES);
  readonly #provenSeeds = new BoundedMap<string, NodeInfo>(MAX_PROVEN_NODES);

  constructor(context: ToxContext, dht: Dht, entrances: () => RelayEntrance[]) {
    this.#context = context;
    this.#dht = dht;
    this.#entrances = entrances;
  }

  /**
   * The seeds that have answered through the onion. Any other node there may have been named to us alone, by an
   * announce node that waits to see who writes to it directly.
   */
  get provenSeeds(): NodeInfo[] {
    return [...this.#provenSeeds.values()];
  }

  addSeed(node: NodeInfo): void {
    if (!this.#isSelf(node)) this.#seeds.set(encodeHex(node.publicKey), node);
  }

  addProven(node: NodeInfo): void {
    const name = encodeHex(node.publicKey);
    const seed = this.#seeds.get(name);

    if (!this.#isSelf(node)) this.#proven.set(name, node);
    if (seed !== undefined) this.#provenSeeds.set(name, seed);
  }

  /** A path through these hops failed, and any of them may be the reason. */
  doubt({ first, second, third }: Hops): void {
    for (const hop of "sendOnion" in first ? [second, third] : [first, second, third]) {
      this.#dht.doubt(hop);
      this.#proven.delete(encodeHex(hop.publicKey));
    }
  }

  startingNodes(target: Uint8Array): NodeInfo[] {
    return closestTo(target, this.#dht.isConnected ? this.#openContacts() : this.#withoutUdp(), WALK_WIDTH);
  }

  /** Returns undefined while there is no way into the network. */
  choose(): Hops | undefined {
    if (this.#dht.isConnected) {
      const nodes = this.#openContacts();
      if (nodes.length === 0 || (nodes.length < HOPS && !this.#dht.hasSettled)) return undefined;

      const [first, second, third] = this.#pick(nodes, HOPS);
      return { first, second, third, isMakeshift: new Set([first, second, third]).size < HOPS };
    }

    const entrances = this.#entrances();
    const nodes = this.#withoutUdp();
    if (entrances.length === 0 || nodes.length === 0) return undefined;

    const [second, third] = this.#pick(nodes, HOPS - 1);
    const first = entrances[randomBelow(this.#context.random, entrances.length)];
    return { first, second, third, isMakeshift: nodes.length < HOPS };
  }

  /** Whether a path of these hops should give way to one that `choose` would make now. */
  isOutdone(hops: Hops): boolean {
    if ("sendOnion" in hops.first && (this.#dht.isConnected || !hops.first.isOpen)) return true;
    return hops.isMakeshift && this.choose()?.isMakeshift === false;
  }

  #isSelf(node: NodeInfo): boolean {
    return equalBytes(node.publicKey, this.#context.dhtKeys.publicKey);
  }

  /** A hop is written to by strangers, so a node behind NAT is a last resort. */
  #openContacts(): NodeInfo[] {
    const alive = this.#dht.table.contacts.filter(({ misses }) => misses === 0);
    const open = alive.filter(({ isOpen }) => isOpen);

    return preferIpv4(open.length >= HOPS ? open : alive);
  }

  #withoutUdp(): NodeInfo[] {
    const nodes = this.#proven.size >= HOPS ? this.#proven : new Map([...this.#seeds, ...this.#proven]);
    return preferIpv4([...nodes.values()]);
  }

  /**
   * Each pick is the node closest to a random key. A pick from the table itself would favour our own neighbours,
   * and so tell the far end roughly what our DHT key is.
   */
  #pick(nodes: NodeInfo[], count: number): NodeInfo[] {
    const picked: NodeInfo[] = [];

    const isUnused = (node: NodeInfo) => !picked.includes(node);
    const isUnrelated = (node: NodeInfo) =>
      isUnused(node) &&
      picked.every((other) => mayReach(other.address, node.address) && !sharesPublicSubnet(other, node));

    while (picked.length < count) {
      const key = randomBytes(this.#context.random, KEY_BYTES);
      const choices = [isUnrelated, isUnused, () => true].flatMap((accept) => closestTo(key, nodes, 1, accept));
      picked.push(choices[0]);
    }

    return picked;
  }
}

/** All hops must be able to write to each other, and nearly every node has IPv4. */
function preferIpv4(nodes: NodeInfo[]): NodeInfo[] {
  const ipv4 = nodes.filter(({ address }) => !isIpv6(address.ip));
  return ipv4.length > 0 ? ipv4 : nodes;
}

function sharesPublicSubnet(left: NodeInfo, right: NodeInfo): boolean {
  const subnet = ({ address }: NodeInfo) => address.ip.split(/[.:]/, 3).join();
  return subnet(left) === subnet(right) && scopeOf(left.address.ip) === "public";
}
