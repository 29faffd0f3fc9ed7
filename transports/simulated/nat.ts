/** A NAT as a mapping rule, a filter rule and an expiry (RFC 4787). */

import { type Address, formatAddress } from "../../src/base/address.ts";
import type { Clock } from "../../src/base/clock.ts";
import { type Random, randomBelow } from "../../src/base/random.ts";

/** The first three keep one outer port for each inner socket; "symmetric" takes a new one for each destination. */
export type NatKind = "full-cone" | "restricted" | "port-restricted" | "symmetric" | "udp-blocked";

/** How a simulated NAT behaves. */
export interface NatOptions {
  /** Which mapping and filter rules it follows. */
  kind: NatKind;

  /** Whether inner hosts can reach each other by the outer address. By default they cannot. */
  hairpin?: boolean;

  /** How long a mapping lasts with nothing sent through it. The default is 60 s. */
  expiryMs?: number;

  /** Whether a symmetric NAT counts its ports upwards, which makes them guessable. By default they are random. */
  sequentialPorts?: boolean;

  /**
   * With false, a port-restricted NAT remembers a datagram that nobody asked for, as Linux does without an input filter.
   * For the next 30 s, whatever goes out to its sender has to leave from another port.
   */
  filtersInput?: boolean;
}

interface NatMapping {
  readonly inner: Address;
  readonly port: number;

  /** When each destination was last sent to. */
  readonly contacted: Map<string, number>;
  usedAt: number;
}

const STRAY_LIFE_MS = 30_000;
const FIRST_PORT = 1024;
const PORT_COUNT = 65536 - FIRST_PORT;

/** One home router. Hosts are put behind it when they are made. */
export class SimulatedNat {
  /** The NAT's outer address. */
  readonly ip: string;
  readonly options: NatOptions;

  readonly #clock: Clock;
  readonly #random: Random;
  readonly #byInner = new Map<string, NatMapping>();
  readonly #byPort = new Map<number, NatMapping>();

  /** When a datagram that nobody asked for last came, by outer port and sender. */
  readonly #strays = new Map<string, number>();
  #lastPort = 20_000;

  constructor(ip: string, options: NatOptions, world: { clock: Clock; random: Random }) {
    this.ip = ip;
    this.options = options;
    this.#clock = world.clock;
    this.#random = world.random;
  }

  /** Drops every mapping, as a restart of the router does. */
  forgetMappings(): void {
    this.#byInner.clear();
    this.#byPort.clear();
    this.#strays.clear();
  }

  /** The outer source of a datagram on its way out, or undefined if it is dropped. */
  outbound(inner: Address, destination: Address): Address | undefined {
    if (this.options.kind === "udp-blocked") return undefined;

    const [shared, own] = [formatAddress(inner), `${formatAddress(inner)}>${formatAddress(destination)}`];
    const strayAt = this.#strays.get(`${this.#byInner.get(shared)?.port} ${formatAddress(destination)}`) ?? -Infinity;
    const isTaken = this.#clock.now() - strayAt < STRAY_LIFE_MS || this.#isDiverted(this.#byInner.get(own));

    const key = this.options.kind === "symmetric" || isTaken ? own : shared;
    let mapping = this.#byInner.get(key);

    if (!this.#isAlive(mapping)) {
      mapping = { inner, port: this.freePort(), contacted: new Map(), usedAt: 0 };
      this.#byInner.set(key, mapping);
      this.#byPort.set(mapping.port, mapping);
    }

    mapping.usedAt = this.#clock.now();
    mapping.contacted.set(this.#filterKey(destination), mapping.usedAt);
    return { ip: this.ip, port: mapping.port };
  }

  /** The inner destination of a datagram on its way in, or undefined if it is dropped. */
  inbound(source: Address, port: number): Address | undefined {
    const mapping = this.#byPort.get(port);
    if (this.#isAlive(mapping) && mapping.contacted.has(this.#filterKey(source))) {
      const sentAt = mapping.contacted.get(this.#filterKey(source))!;
      if (this.options.filtersInput !== false || this.#clock.now() - sentAt < STRAY_LIFE_MS) return mapping.inner;
    }

    if (this.options.filtersInput === false) this.#strays.set(`${port} ${formatAddress(source)}`, this.#clock.now());
    return undefined;
  }

  freePort(): number {
    do {
      this.#lastPort = FIRST_PORT +
        (this.options.sequentialPorts ? this.#lastPort + 1 - FIRST_PORT : randomBelow(this.#random, PORT_COUNT)) %
          PORT_COUNT;
    } while (this.#isAlive(this.#byPort.get(this.#lastPort)));

    return this.#lastPort;
  }

  #isDiverted(mapping: NatMapping | undefined): boolean {
    return mapping !== undefined && this.#clock.now() - mapping.usedAt < STRAY_LIFE_MS;
  }

  #isAlive(mapping: NatMapping | undefined): mapping is NatMapping {
    return mapping !== undefined && this.#clock.now() - mapping.usedAt < (this.options.expiryMs ?? 60_000);
  }

  #filterKey(remote: Address): string {
    if (this.options.kind === "full-cone") return "anyone";
    return this.options.kind === "restricted" ? remote.ip : formatAddress(remote);
  }
}
