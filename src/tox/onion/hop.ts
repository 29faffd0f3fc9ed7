/** A node as hop A, B or C on other nodes' onion paths. It keeps no state: the way back travels in the packet. */

import type { Address } from "../../base/address.ts";
import { concatBytes, dataView, NO_BYTES } from "../../base/bytes.ts";
import { randomBytes } from "../../base/random.ts";
import { KEY_BYTES, NONCE_BYTES, open, seal, TAG_BYTES } from "../../crypto/nacl.ts";
import { Kind, MAX_DATAGRAM_BYTES, mayReach, type ToxContext } from "../context.ts";
import { split } from "../fields.ts";
import { ADDRESS_BYTES, decodeAddress, encodeAddress, RETURN_LAYER_BYTES } from "./packets.ts";

/** Changing the key ends every path through this hop, so that recorded return blocks become useless. */
const RETURN_KEY_LIFETIME_MS = 2 * 3600_000;

/** In a return block, this stands in place of the address family before the number of a relay client. */
const RELAY_CLIENT = 0xff;

const LAYER_BYTES = KEY_BYTES + TAG_BYTES + ADDRESS_BYTES;

/** Group chats announce themselves by these. We only pass them on, as the hops of current libtoxcore do. */
const GROUP_ANNOUNCE_REQUEST = 0x87;
const GROUP_ANNOUNCE_RESPONSE = 0x88;

const REQUEST_KINDS: readonly number[] = [Kind.announceRequest, Kind.onionDataRequest, GROUP_ANNOUNCE_REQUEST];
const RESPONSE_KINDS: readonly number[] = [Kind.announceResponse, Kind.onionDataResponse, GROUP_ANNOUNCE_RESPONSE];

export class OnionHop {
  /** Takes a response for a client of this node's TCP relay. */
  onRelayResponse: (client: number, packet: Uint8Array) => void = () => {};

  readonly #context: ToxContext;

  /** The current key, then the one before it. */
  #returnKeys: Uint8Array[] = [];
  #returnKeyPeriod = -Infinity;

  constructor(context: ToxContext) {
    this.#context = context;
  }

  receiveRequest(from: Address, packet: Uint8Array): boolean {
    const hopsBefore = packet[0] - Kind.onionRequestA;
    const returnAt = packet.length - hopsBefore * RETURN_LAYER_BYTES;
    if (returnAt <= 1 + NONCE_BYTES + (3 - hopsBefore) * LAYER_BYTES) return false;

    const [, nonce, publicKey, box] = split(packet.subarray(0, returnAt), 1, NONCE_BYTES, KEY_BYTES);
    const layer = this.#context.dhtKeys.open(publicKey, nonce, box);
    if (layer === undefined) return false;

    const wayBack = concatBytes(encodeAddress(from), packet.subarray(returnAt));
    this.#forward(from, packet[0], nonce, layer, wayBack);
    return true;
  }

  /** Takes a request from a client of this node's TCP relay, whose connection takes the place of the first layer. */
  receiveRelayed(client: number, from: Address, request: Uint8Array): void {
    if (request.length <= NONCE_BYTES + ADDRESS_BYTES + 2 * LAYER_BYTES) {
      return this.#context.drops.count("tox_malformed");
    }

    const wayBack = new Uint8Array(ADDRESS_BYTES);
    wayBack[0] = RELAY_CLIENT;
    dataView(wayBack).setFloat64(1, client);

    const [nonce, layer] = split(request, NONCE_BYTES);
    this.#forward(from, Kind.onionRequestA, nonce, layer, wayBack);
  }

  receiveResponse(packet: Uint8Array): boolean {
    const hopsLeft = Kind.onionResponseA - packet[0];
    const boxBytes = (hopsLeft + 1) * RETURN_LAYER_BYTES - NONCE_BYTES;
    const [, nonce, box, response] = split(packet, 1, NONCE_BYTES, boxBytes);
    if (response.length === 0) return false;

    const { nacl, drops } = this.#context;
    let wayBack: Uint8Array | undefined;
    for (const key of this.#currentReturnKeys()) wayBack ??= open(nacl, box, nonce, key);
    if (wayBack === undefined) return false;

    const previous = decodeAddress(wayBack);
    const head = hopsLeft === 0 ? NO_BYTES : concatBytes(Uint8Array.of(packet[0] + 1), wayBack.subarray(ADDRESS_BYTES));

    // Otherwise an announce node could send a ping down the path, and see which address answers.
    if (!RESPONSE_KINDS.includes(response[0])) drops.count("tox_onion_kind");
    else if (previous !== undefined) this.#context.send(previous, concatBytes(head, response));
    else this.onRelayResponse(dataView(wayBack).getFloat64(1), response);
    return true;
  }

  #forward(from: Address, kind: number, nonce: Uint8Array, layer: Uint8Array, wayBack: Uint8Array): void {
    const { drops, nacl, random } = this.#context;
    const next = decodeAddress(layer);
    const contents = layer.subarray(ADDRESS_BYTES);
    const isLastHop = kind === Kind.onionRequestC;

    if (next === undefined || !mayReach(from, next)) return drops.count("tox_onion_address");
    if (isLastHop && !REQUEST_KINDS.includes(contents[0])) return drops.count("tox_onion_kind");

    const returnNonce = randomBytes(random, NONCE_BYTES);
    const returnBox = seal(nacl, wayBack, returnNonce, this.#currentReturnKeys()[0]);
    const head = isLastHop ? NO_BYTES : concatBytes(Uint8Array.of(kind + 1), nonce);
    const packet = concatBytes(head, contents, returnNonce, returnBox);

    if (packet.length > MAX_DATAGRAM_BYTES) drops.count("tox_malformed");
    else this.#context.send(next, packet);
  }

  #currentReturnKeys(): Uint8Array[] {
    const period = Math.floor(this.#context.clock.now() / RETURN_KEY_LIFETIME_MS);

    if (period !== this.#returnKeyPeriod) {
      const kept = period === this.#returnKeyPeriod + 1 ? this.#returnKeys.slice(0, 1) : [];
      this.#returnKeys = [randomBytes(this.#context.random, KEY_BYTES), ...kept];
      this.#returnKeyPeriod = period;
    }

    return this.#returnKeys;
  }
}
