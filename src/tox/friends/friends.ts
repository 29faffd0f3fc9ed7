/** The friend connections of one long-term key, and the friend requests that strangers send to it. */

import { BoundedMap } from "../../base/bounded_map.ts";
import { encodeHex, equalBytes } from "../../base/bytes.ts";
import { KEY_BYTES, NONCE_BYTES } from "../../crypto/nacl.ts";
import { split } from "../fields.ts";
import { Handshakes } from "../net_crypto/handshake.ts";
import { NetCrypto } from "../net_crypto/net_crypto.ts";
import type { PackedNode } from "../packed_node.ts";
import { decodeDhtKeyPacket, DHT_KEY_PACKET_ID, encodeDhtKeyPacket } from "./dht_key_packet.ts";
import { CoreFriend, type FriendServices, ONION_REQUEST_ID } from "./friend.ts";
import { NOSPAM_BYTES } from "./handle.ts";
import type { FriendConnection, FriendListener, Friends } from "./types.ts";

const REMEMBERED_REQUESTS = 256;

interface FriendListOptions extends Pick<FriendServices, "context" | "keys" | "dht" | "onion" | "relays" | "mayUse"> {
  hints(): PackedNode[];
}

export class FriendList implements Friends {
  nospam: Uint8Array | undefined;
  onRequest: (publicKey: Uint8Array, text: Uint8Array) => void = () => {};

  readonly netCrypto: NetCrypto;
  readonly #services: FriendServices;
  readonly #hints: () => PackedNode[];
  readonly #friends = new Map<string, CoreFriend>();
  readonly #requesters = new BoundedMap<string, true>(REMEMBERED_REQUESTS);
  #introduction: { number: bigint; packet: Uint8Array } | undefined;
  #isClosed = false;

  constructor(options: FriendListOptions) {
    const handshakes = new Handshakes(options.context, options.keys);

    this.#hints = options.hints;
    this.netCrypto = new NetCrypto(options.context, handshakes, this.#friends);
    this.#services = {
      ...options,
      handshakes,
      introduction: () => this.#introduce(),
      onRequest: (publicKey, request) => this.#receiveRequest(publicKey, request),
      onClose: ({ publicKey }) => {
        this.#friends.delete(encodeHex(publicKey));
        this.#requesters.delete(encodeHex(publicKey));
      },
    };
  }

  connect(publicKey: Uint8Array, listener: FriendListener): FriendConnection {
    if (this.#isClosed) throw new TypeError("Cannot connect to a friend: the Tox node is closed");

    const name = encodeHex(publicKey);
    const friend = this.#friends.get(name) ?? new CoreFriend(this.#services, publicKey.slice());

    this.#friends.set(name, friend);
    return friend.addHandle(listener);
  }

  /** Takes a message that came through the onion. Returns false if its kind is not for friend connections. */
  receiveMessage(sender: Uint8Array, message: Uint8Array): boolean {
    if (message[0] === ONION_REQUEST_ID) this.#receiveRequest(sender, message.subarray(1));
    else if (message[0] === DHT_KEY_PACKET_ID) this.#receiveIntroduction(sender, message);
    else return false;

    return true;
  }

  /** Takes an introduction that came as a DHT request, boxed between the long-term keys. */
  receiveRouted(dhtKey: Uint8Array, message: Uint8Array): void {
    const [[id], sender, nonce, box] = split(message, 1, KEY_BYTES, NONCE_BYTES);
    const isFromFriend = id === DHT_KEY_PACKET_ID && box.length > 0 && this.#friends.has(encodeHex(sender));
    const packet = isFromFriend ? this.#services.keys.open(sender, nonce, box) : undefined;

    if (packet === undefined) this.#services.context.drops.count("tox_stranger");
    else this.#receiveIntroduction(sender, packet, dhtKey);
  }

  /** Call this when our own address or relays have changed. */
  refresh(): void {
    for (const friend of this.#friends.values()) friend.refresh();
  }

  close(): void {
    this.#isClosed = true;
    for (const friend of this.#friends.values()) friend.releaseAll();
  }

  #receiveIntroduction(sender: Uint8Array, packet: Uint8Array, sentUnder?: Uint8Array): void {
    const { drops } = this.#services.context;
    const friend = this.#friends.get(encodeHex(sender));
    if (friend === undefined) return drops.count("tox_stranger");

    const introduction = decodeDhtKeyPacket(packet);
    const isSound = introduction !== undefined &&
      (sentUnder === undefined || equalBytes(sentUnder, introduction.dhtKey));

    if (isSound) friend.receiveIntroduction(introduction);
    else drops.count("tox_malformed");
  }

  #receiveRequest(sender: Uint8Array, request: Uint8Array): void {
    const [nospam, text] = split(request, NOSPAM_BYTES);
    const name = encodeHex(sender);

    if (this.nospam === undefined || !equalBytes(nospam, this.nospam) || text.length === 0) {
      this.#services.context.drops.count("tox_friend_request");
    } else if (!this.#requesters.has(name)) {
      this.#requesters.set(name, true);
      this.onRequest(sender.slice(), text.slice());
    }
  }

  /**
   * libtoxcore numbers these packets in Unix seconds, and a profile may move between it and us. So the number keeps to
   * the clock, and runs ahead only when the contents change within one second.
   */
  #introduce(): Uint8Array {
    const { clock, dhtKeys } = this.#services.context;
    const encode = (number: bigint) => encodeDhtKeyPacket({ number, dhtKey: dhtKeys.publicKey, hints: this.#hints() });

    const last = this.#introduction;
    let number = BigInt(Math.max(0, Math.floor(clock.wall() / 1000)));

    if (last !== undefined && number <= last.number) {
      number = equalBytes(encode(last.number), last.packet) ? last.number : last.number + 1n;
    }

    this.#introduction = { number, packet: encode(number) };
    return this.#introduction.packet;
  }
}
