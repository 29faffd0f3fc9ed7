/** A further pair of addresses between two hosts, whose datagrams travel in whatever way a test says. */

import type { Address } from "../../src/base/address.ts";
import type { SimulatedHost } from "./host.ts";

/** Takes a datagram towards the other end, where `arrive` hands it over. */
export type VpnCarrier = (sender: SimulatedHost, bytes: Uint8Array, arrive: (bytes: Uint8Array) => void) => void;

export class SimulatedVpn {
  readonly #ends: Map<string, SimulatedHost>;
  readonly #carrier: VpnCarrier;

  /** `ends` gives each host by its address inside the VPN. */
  constructor(ends: Record<string, SimulatedHost>, carrier: VpnCarrier) {
    this.#ends = new Map(Object.entries(ends));
    this.#carrier = carrier;

    for (const host of this.#ends.values()) host.vpns.push(this);
  }

  ipOf(host: SimulatedHost): string {
    return this.#ends.keys().find((ip) => this.#ends.get(ip) === host)!;
  }

  /** Returns false if the destination is not inside. */
  carry(sender: SimulatedHost, port: number, to: Address, bytes: Uint8Array): boolean {
    const recipient = this.#ends.get(to.ip);
    const from = { ip: this.ipOf(sender), port };

    if (recipient) this.#carrier(sender, bytes, (arrived) => recipient.deliver(from, to.port, arrived.slice()));
    return recipient !== undefined;
  }
}
