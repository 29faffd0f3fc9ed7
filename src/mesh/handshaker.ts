/** A link's side of its handshakes: holds the exchange and its token, and makes and sends the messages. */

import { encodeHex, equalBytes } from "../bytes.ts";
import type { CipherExchange } from "../e3x/cipher_set.ts";
import { Exchange } from "../e3x/exchange.ts";
import type { Credential, Sender } from "../e3x/handshake.ts";
import { randomBelow } from "../random.ts";
import { cloak } from "../wire/cloak.ts";
import type { Json } from "../wire/lob.ts";
import type { Link } from "./link.ts";
import { MAX_SENT_CLOAK_LAYERS } from "./link_carrier.ts";
import type { Pipe } from "./transport.ts";

export class Handshaker {
  exchange: Exchange | undefined;

  /** Some credential has been added since the peer last confirmed a handshake. */
  hasUnsentCredentials = false;

  readonly #link: Link;

  /** Further messages that go with each of our handshakes. */
  #credentials: Credential[] = [];
  #highestAt = 0;
  #registeredToken: Uint8Array | undefined;
  #stopVouching: (() => void) | undefined;

  constructor(link: Link) {
    this.#link = link;
  }

  /** As `Link.present`. */
  present(credentials: Credential[]): boolean {
    const before = JSON.stringify(this.#credentials);
    const byType = new Map([...this.#credentials, ...credentials].map((item) => [item.head.type, item]));
    this.#credentials = [...byType.values()];

    const isNews = JSON.stringify(this.#credentials) !== before;
    this.hasUnsentCredentials ||= isNews;
    return isNews;
  }

  /** The exchange's cipher, if it is towards this key. */
  cipherFor({ cipherSetId, key }: Sender): CipherExchange | undefined {
    const { exchange } = this;
    const isSame = exchange?.local.cipherSetId === cipherSetId && equalBytes(exchange.remoteKey, key);
    return isSame ? exchange.cipher : undefined;
  }

  /** The packets of a new handshake request, unless the link has no usable key yet. */
  makeRequest(): Uint8Array[] | undefined {
    const { mesh, keys, session } = this.#link;

    if (!session && !this.exchange?.candidates.length) {
      const local = mesh.identityFor(keys);
      const key = local && keys[local.cipherSetId];
      const cipher = key && local.cipher.exchangeWith(key);
      if (!cipher) return undefined;

      this.beginExchange({ cipherSetId: local.cipherSetId, key }, cipher);
    }

    return this.exchange!.packets(this.exchange!.request(), this.#credentials);
  }

  reply(members: Json, pipe: Pipe): void {
    this.send(this.exchange!.packets(members, this.#credentials), pipe);
  }

  send(packets: Uint8Array[], pipe: Pipe): void {
    const link = this.#link;
    const { environment, tokens } = link.mesh;
    if (this.#registeredToken === undefined) tokens.set(this.#registeredToken = this.exchange!.token, link);

    if (link.hashname === link.mesh.hashname) this.#vouch();

    if (pipe.sendMessage) return packets.forEach((packet) => pipe.sendMessage!(packet));

    for (const packet of packets) {
      const layers = link.cloaksOn(pipe) ? 1 + randomBelow(environment.random, MAX_SENT_CLOAK_LAYERS) : 0;
      const bytes = cloak(environment, packet, layers);
      pipe.send(bytes, bytes.length);
    }
  }

  /** Replaces the exchange, which must have no session, with one towards this key. */
  beginExchange({ cipherSetId, key }: Pick<Sender, "cipherSetId" | "key">, cipher: CipherExchange): void {
    const { mesh, keys, hashname } = this.#link;
    const stockAt = mesh.admission.recordOf(hashname)?.at;

    this.dropExchange();
    keys[cipherSetId] = key;

    this.exchange = new Exchange(mesh.environment, mesh.identities.get(cipherSetId)!, { key, cipher });
    this.exchange.highestAt = Math.max(this.#highestAt, stockAt ?? 0);
    this.exchange.isStockRelink = stockAt !== undefined;
  }

  dropExchange(): void {
    if (this.#registeredToken) this.#link.mesh.tokens.delete(this.#registeredToken);

    this.#stopVouching?.();
    this.#stopVouching = undefined;
    this.#highestAt = this.exchange?.highestAt ?? this.#highestAt;
    this.#registeredToken = undefined;
    this.exchange = undefined;
  }

  #vouch(): void {
    const { mesh } = this.#link;

    try {
      this.#stopVouching ??= mesh.admission.store.siblings.vouchFor(encodeHex(this.exchange!.token));
    } catch (error) {
      mesh.report(error);
    }
  }
}
