/**
 * `sock` connect ("sock - Tunneled TCP/UDP Sockets"). A peer names a service in place of the specification's `dst`,
 * so it never chooses an address.
 */

import type { Open } from "../../src/e3x/channel.ts";
import type { ReliableChannel } from "../../src/e3x/reliable_channel.ts";
import type { Link } from "../../src/mesh/link.ts";
import type { Mesh } from "../../src/mesh/mesh.ts";
import { plainText } from "../../src/text.ts";

/** Must call `accept` on the channel once the service is reached, or `fail` with why it is not. */
export type ConnectHandler = (channel: ReliableChannel, link: Link, open: Open) => void;

/** Asks for a connection to a service. With no name, it is to the only one that the peer shares with us. */
export function connectService(link: Link, service?: string): ReliableChannel {
  return link.openReliable({ type: "sock", sock: "connect", service }, { isRepeatable: true });
}

/** The services that a mesh offers as byte streams. */
export class SockServices {
  readonly #handlers = new Map<string, ConnectHandler>();

  constructor(mesh: Mesh) {
    mesh.handleReliable("sock", (link, channel, open) => this.#onOpen(link, channel, open));
  }

  get names(): string[] {
    return [...this.#handlers.keys()];
  }

  /** Offers a service to the peers that are granted its name. Returns a function that withdraws it. */
  offer(name: string, handler: ConnectHandler): () => void {
    if (this.#handlers.has(name)) throw new RangeError(`Cannot share "${name}" twice: give one of them another name`);

    this.#handlers.set(name, handler);
    return () => void (this.#handlers.get(name) === handler && this.#handlers.delete(name));
  }

  #onOpen(link: Link, channel: ReliableChannel, open: Open): void {
    const { sock, service } = open.head;
    if (sock !== "connect") return channel.fail("unknown sock request");

    // A service that exists but is not granted looks the same as one that does not exist.
    const granted = [...this.#handlers.keys()].filter((name) => link.mayUse(name));
    const name = service === undefined && granted.length === 1 ? granted[0] : granted.find((name) => name === service);
    if (name !== undefined) return this.#handlers.get(name)!(channel, link, open);

    const asked = typeof service === "string" ? `no service "${plainText(service, 64)}"` : "no single service";
    channel.fail(`${asked} is shared with you; those that are: ${plainText(granted.join(", "), 100) || "none"}`);
  }
}
