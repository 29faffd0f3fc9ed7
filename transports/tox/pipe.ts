/** The way to one Tox key: through the onion at first, and over a Tox connection once the peer may know our address. */

import type { Address } from "../../src/base/address.ts";
import { concatBytes, encodeHex } from "../../src/base/bytes.ts";
import { forEachPacket } from "../../src/base/network.ts";
import { TokenBucket } from "../../src/base/rate_limit.ts";
import type { FriendConnection, Friends } from "../../src/tox/friends/types.ts";
import { MAX_PACKET_BYTES } from "../../src/tox/net_crypto/data_cipher.ts";
import type { Path } from "../../src/wire/path.ts";
import { type Pipe, Rank } from "../../src/wire/pipe.ts";
import { cutPacket, FRAGMENT_HEAD_BYTES, FragmentJoiner } from "./fragments.ts";
import { MAX_ONION_BODY_BYTES, type OnionMessage } from "./onion_message.ts";
import { type AnnouncedIdentity, OnionSender } from "./onion_sender.ts";
import { toxPath } from "./path.ts";

/** The id is from the range that Tox leaves to applications. E3X does its own resending, so the lossy kind is right. */
const LOSSY_ID = 0xd4;

/** The onion is other people's bandwidth: enough to link and to ping, and never for a transfer. */
const MESSAGES_PER_SECOND = 4;
const MESSAGES_AT_ONCE = 24;

const ONION_ANSWER_WINDOW_MS = 2000;

export interface PipeServices {
  readonly sender: AnnouncedIdentity;
  readonly friends: Friends;
  deliver(pipe: ToxPipe, packet: Uint8Array): void;
  onConnected(pipe: ToxPipe): void;
  onDirect(pipe: ToxPipe, address: Address): void;
}

export class ToxPipe implements Pipe {
  readonly key: string;
  path: Path;
  readonly rank = Rank.relay;
  readonly mtu = MAX_PACKET_BYTES - 1 - FRAGMENT_HEAD_BYTES;

  /** Tox encrypts everything already. */
  readonly cloaking = "never";

  readonly onionSender: OnionSender;

  readonly #toxKey: Uint8Array;
  readonly #services: PipeServices;
  readonly #joiner = new FragmentJoiner();
  readonly #onionRate = new TokenBucket(MESSAGES_PER_SECOND, MESSAGES_AT_ONCE);
  #connection: FriendConnection | undefined;
  #packetNumber = 0;
  #heardByOnionAt = -Infinity;
  #heardByConnectionAt = -Infinity;

  constructor(services: PipeServices, toxKey: Uint8Array) {
    this.key = pipeKey(toxKey);
    this.path = toxPath(toxKey);
    this.onionSender = new OnionSender(services.sender, toxKey);
    this.#toxKey = toxKey;
    this.#services = services;
  }

  send(bytes: Uint8Array, size: number): void {
    forEachPacket(bytes, size, (packet) => this.#sendPacket(packet));
  }

  receiveOnionMessage({ announceNodes, body }: OnionMessage): void {
    this.#heardByOnionAt = this.#services.sender.clock.now();
    this.onionSender.useReturnAddress(announceNodes);
    this.#receiveFragment(body);
  }

  /** Opens a Tox connection, which tells the holder of the key our address. */
  connect(): void {
    this.#connection ??= this.#services.friends.connect(this.#toxKey, {
      onOnline: () => {
        this.onionSender.rest();
        this.#services.onConnected(this);
      },

      onDirect: () => {
        const address = this.#connection?.directAddress;
        if (address !== undefined) this.#services.onDirect(this, address);
      },

      onPacket: (packet) => {
        if (packet[0] !== LOSSY_ID) return;

        this.#heardByConnectionAt = this.#services.sender.clock.now();
        this.#receiveFragment(packet.subarray(1));
      },
    });
  }

  disconnect(): void {
    this.#connection?.release();
    this.#connection = undefined;
  }

  #receiveFragment(fragment: Uint8Array): void {
    const packet = this.#joiner.add(fragment);
    if (packet !== undefined) this.#services.deliver(this, packet);
  }

  #sendPacket(packet: Uint8Array): void {
    const number = this.#packetNumber++ & 255;
    const connection = this.#connection?.isOnline ? this.#connection : undefined;

    for (const [head, part] of connection ? cutPacket(packet, number, MAX_PACKET_BYTES - 1) : []) {
      connection?.sendLossy(Uint8Array.of(LOSSY_ID, ...head), part);
    }

    if (connection !== undefined && !this.#mayBeStale(packet)) return;

    const fragments = cutPacket(packet, number, MAX_ONION_BODY_BYTES);
    if (!this.#onionRate.take(this.#services.sender.clock.now(), fragments.length)) return;

    for (const [head, part] of fragments) this.onionSender.send(concatBytes(head, part));
  }

  /** A connection to a peer that has crashed looks alive for half a minute. These are the signs of that. */
  #mayBeStale(packet: Uint8Array): boolean {
    const isHandshake = packet[1] === 1;
    const since = this.#services.sender.clock.now() - ONION_ANSWER_WINDOW_MS;

    return this.#heardByConnectionAt < since && (isHandshake || this.#heardByOnionAt > since);
  }
}

export function pipeKey(toxKey: Uint8Array): string {
  return `tox ${encodeHex(toxKey)}`;
}
