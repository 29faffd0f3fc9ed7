/** The other members of a conference, online and frozen, and which of them are our neighbours on the ring. */

import { dataView, decodeText, NO_BYTES } from "../../../base/bytes.ts";
import type { SavedPeer } from "../../save/profile.ts";
import { type MessengerContext, unixSeconds } from "../context.ts";
import { toxHex } from "../tox_id.ts";
import type { ConferencePeer } from "./api.ts";
import type { Introduction } from "./packets.ts";
import { SeenNumbers } from "./seen.ts";

/** Past this, the member who has been frozen longest is forgotten; if none is frozen, the newcomer is ignored. */
const MAX_PEERS = 1024;

const NEIGHBOURS_EACH_WAY = 2;

export interface RosterPeer extends SavedPeer {
  /** The public key in hexadecimal. */
  readonly key: string;
  readonly messages: SeenNumbers;
  readonly lossyPackets: SeenNumbers;
  dhtKey: Uint8Array;
  name: Uint8Array;
  lastActive: number;

  /** When the member was last heard, on the scale of `clock.now()`. */
  heardAt: number;
  isFrozen: boolean;

  /** The name came from the member, so a neighbour's list, which may be older, does not replace it. */
  hasOwnName: boolean;
}

export class Roster {
  readonly #context: MessengerContext;
  readonly #byNumber = new Map<number, RosterPeer>();

  /** Saved members start frozen. */
  constructor(context: MessengerContext, saved: readonly SavedPeer[]) {
    this.#context = context;
    for (const peer of saved) this.#byNumber.set(peer.number, createPeer(peer));
  }

  get all(): RosterPeer[] {
    return [...this.#byNumber.values()];
  }

  get online(): RosterPeer[] {
    return this.all.filter((peer) => !peer.isFrozen);
  }

  get(number: number): RosterPeer | undefined {
    return this.#byNumber.get(number);
  }

  find(key: string): RosterPeer | undefined {
    return this.#byNumber.values().find((peer) => peer.key === key);
  }

  /** Adds a member under a free number, in place of any other number that their key had. */
  add(introduction: Introduction): RosterPeer | undefined {
    const peer = createPeer({ ...introduction, name: NO_BYTES, lastActive: 0 });
    const previous = this.find(peer.key);
    if (previous) this.remove(previous);

    if (this.#byNumber.size >= MAX_PEERS) {
      const [oldest] = this.all.filter(({ isFrozen }) => isFrozen).sort((a, b) => a.lastActive - b.lastActive);
      if (!oldest) return undefined;

      this.remove(oldest);
    }

    this.#byNumber.set(peer.number, peer);
    this.noteActive(peer);
    return peer;
  }

  remove(peer: RosterPeer): void {
    this.#byNumber.delete(peer.number);
  }

  /** Thaws a frozen member. */
  noteActive(peer: RosterPeer): void {
    peer.isFrozen = false;
    peer.heardAt = this.#context.environment.clock.now();
    peer.lastActive = unixSeconds(this.#context);
  }

  /** The online members whose keys come next after ours and next before it, going round; only 8 bytes count. */
  neighbours(eachWay = NEIGHBOURS_EACH_WAY): RosterPeer[] {
    const own = dataView(this.#context.publicKey).getBigUint64(0);
    const distance = (peer: RosterPeer) => BigInt.asUintN(64, dataView(peer.publicKey).getBigUint64(0) - own);
    const ring = this.online.map((peer) => ({ peer, distance: distance(peer) }));

    ring.sort((a, b) => Number(a.distance - b.distance));
    ring.splice(eachWay, Math.max(0, ring.length - 2 * eachWay));
    return ring.map(({ peer }) => peer);
  }
}

export function describePeer({ key, name, isFrozen, lastActive }: RosterPeer): ConferencePeer {
  return { publicKey: key, name: decodeText(name), isOnline: !isFrozen, lastSeen: new Date(lastActive * 1000) };
}

function createPeer(saved: SavedPeer): RosterPeer {
  return {
    ...saved,
    key: toxHex(saved.publicKey),
    messages: new SeenNumbers(32),
    lossyPackets: new SeenNumbers(16),
    heardAt: -Infinity,
    isFrozen: true,
    hasOwnName: false,
  };
}
