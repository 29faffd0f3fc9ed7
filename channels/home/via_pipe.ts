/** The way to one process of a home through another, which is its door. */

import { forEachPacket } from "../../src/base/network.ts";
import type { CoreLink } from "../../src/link/link.ts";
import type { Path } from "../../src/wire/path.ts";
import { type Pipe, Rank } from "../../src/wire/pipe.ts";
import { shortNameOf, TO_SIBLING_CHANNEL_TYPE, VIA_MTU } from "./protocol.ts";

export class ViaPipe implements Pipe {
  readonly key: string;

  /** The door may itself be behind a router, so even a router is the better way. */
  readonly rank = Rank.relay + 1;
  readonly mtu = VIA_MTU;
  readonly cloaking = "never";

  readonly door: CoreLink;
  readonly to: string;
  readonly #outgoing: Uint8Array[] = [];

  constructor(door: CoreLink, name: string) {
    this.key = `via ${door.name} ${name}`;
    this.door = door;
    this.to = shortNameOf(name);
  }

  get path(): Path {
    return { type: "sibling", door: this.door.name };
  }

  /** A door that is itself reached through a door is of no use, and two of them would pass a packet round for ever. */
  get carrier(): Pipe | undefined {
    const { pipe } = this.door;
    return pipe instanceof ViaPipe || pipe?.carrier instanceof ViaPipe ? undefined : pipe;
  }

  send(bytes: Uint8Array, size: number): void {
    // The mesh lends us the one buffer in which it would build the packets that carry these.
    if (this.#outgoing.length === 0) this.door.mesh.environment.clock.soon(() => this.flush());
    forEachPacket(bytes, size, (packet) => this.#outgoing.push(packet.slice()));
  }

  flush(): void {
    const packets = this.#outgoing.splice(0);
    if (this.door.isClosed || this.carrier === undefined) return;

    for (const packet of packets) this.door.notify({ type: TO_SIBLING_CHANNEL_TYPE, to: this.to }, packet);
  }

  mend(): void {
    this.door.checkPath();
    this.door.hurry();
  }
}
