/** One way through three hops, with the keys that only this path uses. */

import { type Address, formatAddress } from "../../base/address.ts";
import { concatBytes } from "../../base/bytes.ts";
import { randomBytes } from "../../base/random.ts";
import { generateKeyPair, NONCE_BYTES, seal } from "../../crypto/nacl.ts";
import { Kind, type ToxContext } from "../context.ts";
import type { NodeInfo } from "../packed_node.ts";
import { encodeAddress } from "./packets.ts";

export interface RelayEntrance {
  readonly isOpen: boolean;
  sendOnion(request: Uint8Array): void;
}

/** Where an onion packet reached us from: a UDP address, or a relay. */
export type Entrance = Address | RelayEntrance;

/** A text that is equal for the same entrance, and so can be a key in a map. */
export function entranceKey(entrance: Entrance): unknown {
  return "sendOnion" in entrance ? entrance : formatAddress(entrance);
}

export interface Hops {
  readonly first: NodeInfo | RelayEntrance;
  readonly second: NodeInfo;
  readonly third: NodeInfo;

  /** The path was made for want of better: a node appears twice, or a relay stands in for UDP. */
  readonly isMakeshift: boolean;
}

/** Wraps what one hop is to read, with that hop's address in front. It gives undefined if the hop's key is unusable. */
type Layer = (nonce: Uint8Array, inner: Uint8Array) => Uint8Array | undefined;

export class OnionPath {
  readonly hops: Hops;
  readonly createdAt: number;

  /** A path that is "doubted" has worked, and awaits the result of a test. A "retired" one may still work. */
  state: "new" | "working" | "doubted" | "retired" | "dead" = "new";
  usedAt = -Infinity;
  answeredAt = -Infinity;

  readonly #context: ToxContext;
  readonly #second: Layer;
  readonly #third: Layer;

  constructor(context: ToxContext, hops: Hops) {
    this.hops = hops;
    this.createdAt = context.clock.now();
    this.#context = context;
    this.#second = layerFor(context, hops.second);
    this.#third = layerFor(context, hops.third);
  }

  /** The only place from which replies on this path come. */
  get entrance(): Entrance {
    const { first } = this.hops;
    return "sendOnion" in first ? first : first.address;
  }

  send(destination: Address, packet: Uint8Array): void {
    const { clock, dhtKeys, random } = this.#context;
    const { first } = this.hops;
    const nonce = randomBytes(random, NONCE_BYTES);

    const forSecond = this.#third(nonce, concatBytes(encodeAddress(destination), packet));
    const forFirst = forSecond && this.#second(nonce, forSecond);
    if (forFirst === undefined) return;

    this.usedAt = clock.now();
    if ("sendOnion" in first) return first.sendOnion(concatBytes(nonce, forFirst));

    const box = dhtKeys.seal(first.publicKey, nonce, forFirst);
    const head = Uint8Array.of(Kind.onionRequestA);
    if (box !== undefined) this.#context.send(first.address, concatBytes(head, nonce, dhtKeys.publicKey, box));
  }
}

function layerFor({ nacl, random }: ToxContext, hop: NodeInfo): Layer {
  const { publicKey, secretKey } = generateKeyPair(nacl, random);
  const key = nacl.sharedKey(hop.publicKey, secretKey);

  return (nonce, inner) => key && concatBytes(encodeAddress(hop.address), publicKey, seal(nacl, inner, nonce, key));
}
