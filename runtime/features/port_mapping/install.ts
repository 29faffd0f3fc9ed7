/** `--map-port`: asks the home router to pass our UDP and TCP ports on, and adds the outer addresses to our paths. */

import { type Address, formatAddress, isIpv6, isPort, scopeOf } from "../../../src/base/address.ts";
import { Alarm } from "../../../src/base/clock.ts";
import { messageOf } from "../../../src/base/errors.ts";
import type { Transport } from "../../../src/mesh/transport.ts";
import { addressOf, addressPath, type Path } from "../../../src/wire/path.ts";
import { TcpTransport } from "../../../transports/tcp.ts";
import { UdpTransport } from "../../../transports/udp.ts";
import type { SystemEndpoint } from "../../endpoint/open_endpoint.ts";
import { unlessAborted } from "../../platform/abort.ts";
import { defaultNextHop } from "../../platform/default_route.ts";
import type { NatDevice, PortMapping } from "./nat_device.ts";
import { findNatPmp } from "./nat_pmp.ts";
import { findUpnp } from "./upnp.ts";

const LIFE_SECONDS = 3600;

/** A home router that reboots forgets its mappings, so they are renewed long before they run out. */
const MAX_RENEWAL_MS = 300_000;
const MIN_RENEWAL_MS = 10_000;
const RETRY_MS = 60_000;

const ATTEMPT_TIMEOUT_MS = 12_000;

/** A command has to end within a second of being told to. */
const UNMAP_TIMEOUT_MS = 500;

export function install(endpoint: SystemEndpoint): void {
  const wanted = mappingsFor(endpoint);
  if (wanted.length === 0) return endpoint.log.note("There is no port to map: nothing listens on an IPv4 network.");

  const mapper = new PortMapper(endpoint, wanted);

  endpoint.mesh.addTransport(mapper);
  endpoint.beforeInvite.add((signal = endpoint.signal) => unlessAborted(mapper.attempt, signal));
  endpoint.defer(() => mapper.unmap());
}

function mappingsFor(endpoint: SystemEndpoint): PortMapping[] {
  return (["udp", "tcp"] as const).flatMap((protocol) => {
    const port = endpoint.transport<Transport>(protocol === "udp" ? UdpTransport : TcpTransport).paths()
      .map((path) => addressOf(path, protocol))
      .find((address) => address && !isIpv6(address.ip) && scopeOf(address.ip) !== "loopback")?.port;

    return port === undefined ? [] : [{ protocol, localPort: port, outerPort: port }];
  });
}

/** It is a transport only so that it can add the outer addresses to our paths. */
class PortMapper implements Transport {
  /** This settles with the latest attempt to map or renew, and never rejects. */
  attempt = Promise.resolve();

  readonly #endpoint: SystemEndpoint;
  readonly #wanted: PortMapping[];
  readonly #granted = new Map<PortMapping, Address>();

  /** A mapping may well outlive a failed renewal, so its port is asked for again, and is unmapped at the end. */
  readonly #held = new Map<PortMapping, { port: number; device: NatDevice }>();

  readonly #renewal: Alarm;
  #latestNote = "";

  constructor(endpoint: SystemEndpoint, wanted: PortMapping[]) {
    this.#endpoint = endpoint;
    this.#wanted = wanted;
    this.#renewal = new Alarm(endpoint.environment.clock, () => this.start());
  }

  start(): void {
    this.attempt = this.#renew();
  }

  paths(): Path[] {
    return [...this.#granted].map(([{ protocol }, address]) => addressPath(protocol, address));
  }

  pipe(): undefined {}

  close(): void {
    this.#renewal.stop();
  }

  async unmap(): Promise<void> {
    await this.attempt;

    const signal = AbortSignal.timeout(UNMAP_TIMEOUT_MS);
    await Promise.allSettled(
      [...this.#held].map(([mapping, { port, device }]) => device.unmap({ ...mapping, outerPort: port }, signal)),
    );
  }

  async #renew(): Promise<void> {
    const { mesh, signal: closing } = this.#endpoint;
    const before = JSON.stringify(this.paths());
    let delayMs = RETRY_MS;

    try {
      delayMs = await this.#mapWithAny(AbortSignal.any([closing, AbortSignal.timeout(ATTEMPT_TIMEOUT_MS)]));
    } catch (error) {
      if (closing.aborted) return;

      this.#granted.clear();
      this.#note(`Cannot map a port: ${messageOf(error)}. Enable NAT-PMP or UPnP on the home router, or use --router.`);
    }

    if (closing.aborted) return;
    if (JSON.stringify(this.paths()) !== before) mesh.announcePaths();
    this.#renewal.setAfter(delayMs);
  }

  /** Looks for the home router afresh each time, since a laptop moves. Gives the time until the renewal. */
  async #mapWithAny(signal: AbortSignal): Promise<number> {
    const { network } = this.#endpoint;
    const ip = await defaultNextHop();
    let failure: unknown = new Error("no gateway answers");

    for (const find of [() => ip ? findNatPmp(network, ip, signal) : undefined, () => findUpnp(network, ip, signal)]) {
      try {
        const device = await find();
        if (device) return await this.#mapWith(device, signal);
      } catch (error) {
        failure = error;
      }
    }

    throw failure;
  }

  /** One protocol alone is still a way in, so this throws only if all are refused. */
  async #mapWith(device: NatDevice, signal: AbortSignal): Promise<number> {
    const refusals = new Map<PortMapping, unknown>();
    let renewalMs = MAX_RENEWAL_MS;

    for (const mapping of this.#wanted) {
      try {
        renewalMs = Math.min(renewalMs, await this.#mapOne(device, mapping, signal) * 1000 / 2);
      } catch (error) {
        this.#granted.delete(mapping);
        refusals.set(mapping, error);
      }
    }

    if (this.#granted.size === 0) throw refusals.get(this.#wanted[0]);

    if (!this.#endpoint.signal.aborted) this.#note(describe(device, this.#granted, refusals));
    return Math.max(MIN_RENEWAL_MS, renewalMs);
  }

  /** Gives how many seconds the mapping lasts. */
  async #mapOne(device: NatDevice, mapping: PortMapping, signal: AbortSignal): Promise<number> {
    const request = {
      ...mapping,
      outerPort: this.#held.get(mapping)?.port ?? mapping.outerPort,
      isHeld: this.#granted.has(mapping),
    };

    const { ip, port, lifeSeconds } = await device.map(request, LIFE_SECONDS, signal);
    if (!isPort(port) || scopeOf(ip) === "unusable") throw new Error("the gateway has no outer address");

    this.#held.set(mapping, { port, device });
    this.#granted.set(mapping, { ip, port });
    return lifeSeconds;
  }

  #note(message: string): void {
    if (message !== this.#latestNote) this.#endpoint.log.note(message);
    this.#latestNote = message;
  }
}

function describe(device: NatDevice, granted: Map<PortMapping, Address>, refusals: Map<PortMapping, unknown>): string {
  const places = [...granted].map(([{ protocol }, address]) => `${protocol}://${formatAddress(address)}`);
  const sentences = [`Mapped ${places.join(" and ")} by ${device.protocolName}.`];

  for (const [{ protocol }, error] of refusals) sentences.push(`Cannot map ${protocol}: ${messageOf(error)}.`);

  if ([...granted.values()].some(({ ip }) => scopeOf(ip) !== "public")) {
    sentences.push(
      "That is not a public address: another NAT, such as a carrier's, lies beyond. Use --router to get past it.",
    );
  }

  return sentences.join(" ");
}
