/** Finds Tox nodes on the local network by broadcast: "LAN discovery" in the specification. */

import { type Address, scopeOf } from "../../base/address.ts";
import { concatBytes } from "../../base/bytes.ts";
import { Alarm } from "../../base/clock.ts";
import { KEY_BYTES } from "../../crypto/nacl.ts";
import { Kind, type ToxContext } from "../context.ts";
import type { Dht } from "./dht.ts";

const DEFAULT_TOX_PORT = 33445;

const FURTHER_PORTS = 99;
const FURTHER_PORTS_PER_ROUND = 10;
const INTERVAL_MS = 10_000;
const EVERYBODY = ["255.255.255.255", "ff02::1"];

export class LanDiscovery {
  readonly #context: ToxContext;
  readonly #dht: Dht;
  readonly #alarm: Alarm;
  #nextPort = 0;

  constructor(context: ToxContext, dht: Dht) {
    this.#context = context;
    this.#dht = dht;
    this.#alarm = new Alarm(context.clock, () => this.#broadcast());
    this.#alarm.setAfter(0);
  }

  receive(from: Address, packet: Uint8Array): boolean {
    if (packet.length !== 1 + KEY_BYTES || scopeOf(from.ip) === "public") return false;

    // The packet proves nothing; the answer to our ping will.
    this.#dht.greet({ address: from, publicKey: packet.slice(1) });
    return true;
  }

  close(): void {
    this.#alarm.stop();
  }

  #broadcast(): void {
    const packet = concatBytes(Uint8Array.of(Kind.lanDiscovery), this.#context.dhtKeys.publicKey);
    const further = Array.from(
      { length: FURTHER_PORTS_PER_ROUND },
      () => DEFAULT_TOX_PORT + 1 + this.#nextPort++ % FURTHER_PORTS,
    );

    for (const port of [DEFAULT_TOX_PORT, ...further]) {
      for (const ip of EVERYBODY) this.#context.send({ ip, port }, packet);
    }

    this.#alarm.setAfter(INTERVAL_MS);
  }
}
