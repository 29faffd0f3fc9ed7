/** A link's side of its handshakes: holds the peer's keys, our credentials and the exchange, and makes the messages. */

import { randomBelow } from "../base/random.ts";
import type { CipherExchange } from "../e3x/cipher_set.ts";
import { Exchange, type LocalIdentity } from "../e3x/exchange.ts";
import type { Credential } from "../e3x/handshake.ts";
import { commonIdentity } from "../e3x/identities.ts";
import { cloak } from "../wire/cloak.ts";
import type { Keys } from "../wire/hashname.ts";
import type { Json } from "../wire/lob.ts";
import type { Pipe } from "../wire/pipe.ts";
import { MAX_SENT_CLOAK_LAYERS } from "./carrier.ts";
import type { LinkHost } from "./host.ts";

export class Handshaker {
  keys: Keys = {};
  exchange: Exchange | undefined;

  /** Some credential has been added since the peer last confirmed a handshake. */
  hasUnsentCredentials = false;

  readonly #local: LinkHost;

  /** These further messages go with each of our handshakes. */
  credentials: Credential[] = [];
  #highestAt = 0;

  constructor(local: LinkHost) {
    this.#local = local;
  }

  get identity(): LocalIdentity | undefined {
    return commonIdentity(this.#local.identities.values(), this.keys);
  }

  present(credentials: Credential[]): boolean {
    const before = JSON.stringify(this.credentials);
    const byType = new Map([...this.credentials, ...credentials].map((item) => [item.head.type, item]));
    this.credentials = [...byType.values()];

    const isNews = JSON.stringify(this.credentials) !== before;
    this.hasUnsentCredentials ||= isNews;
    return isNews;
  }

  /** The packets of a new request, unless there is no usable key yet. `storedAt` is as for `beginExchange`. */
  makeRequest(storedAt?: number): Uint8Array[] | undefined {
    if (!this.exchange?.session && !this.exchange?.candidates.length) {
      const { identity } = this;
      const key = identity && this.keys[identity.cipherSetId];
      const cipher = key && identity.cipher.exchangeWith(key);
      if (!cipher) return undefined;

      this.beginExchange(identity.cipherSetId, key, cipher, storedAt);
    }

    return this.packetsOf(this.exchange!.request());
  }

  packetsOf(members: Json): Uint8Array[] {
    return this.exchange!.packets(members, this.credentials);
  }

  send(packets: Uint8Array[], pipe: Pipe, isCloaked: boolean): void {
    const { environment } = this.#local;
    if (pipe.sendMessage) return packets.forEach((packet) => pipe.sendMessage!(packet));

    for (const packet of packets) {
      const layers = isCloaked ? 1 + randomBelow(environment.random, MAX_SENT_CLOAK_LAYERS) : 0;
      const bytes = cloak(environment, packet, layers);
      pipe.send(bytes, bytes.length);
    }
  }

  /**
   * Replaces the exchange, which must have no session, with one towards this key.
   * `storedAt` is the `at` of the last session with the peer. Only that of stock telehash is stored.
   */
  beginExchange(cipherSetId: string, key: Uint8Array, cipher: CipherExchange, storedAt?: number): void {
    const { environment, identities } = this.#local;

    this.dropExchange();
    this.keys[cipherSetId] = key;

    this.exchange = new Exchange(environment, identities.get(cipherSetId)!, { key, cipher });
    this.exchange.highestAt = Math.max(this.#highestAt, storedAt ?? 0);
    this.exchange.isStockRelink = storedAt !== undefined;
  }

  dropExchange(): void {
    this.#highestAt = this.exchange?.highestAt ?? this.#highestAt;
    this.exchange = undefined;
  }
}
