/** Services of one kind, by the names under which they are granted. */

import { channelServices } from "../src/access/peer_access.ts";
import { plainText } from "../src/base/text.ts";
import type { Channel, Open } from "../src/e3x/channel.ts";
import type { CoreLink } from "../src/link/link.ts";

/** Must call `accept` on the channel once the service is reached, or `fail` with why it is not. */
export type ServiceHandler<Kind> = (channel: Kind, link: CoreLink, open: Open) => void;

/** The tables of one endpoint, as each sees the others. */
export type Family = { readonly use: string; readonly names: string[] }[];

export class ServiceTable<Kind extends Channel> {
  /** What this kind of service is for, as told to a peer that asked for one as another kind. */
  readonly use: string;

  /** What a refusal calls this kind of service, such as "UDP service". */
  readonly #noun: string;
  readonly #handlers = new Map<string, ServiceHandler<Kind>>();
  readonly #family: Family;

  /** Adds the new table to `family`. */
  constructor({ noun, use }: { noun: string; use: string }, family: Family) {
    this.use = use;
    this.#noun = noun;
    this.#family = family;
    family.push(this);
  }

  get names(): string[] {
    return [...this.#handlers.keys()];
  }

  /** Offers a service to the peers that are granted its name. Returns a function that withdraws it. */
  offer(name: string, handler: ServiceHandler<Kind>): () => void {
    if (this.#handlers.has(name)) throw new RangeError(`Cannot share "${name}" twice: give one of them another name`);

    this.#handlers.set(name, handler);
    return () => void (this.#handlers.get(name) === handler && this.#handlers.delete(name));
  }

  /** Hands the channel to the service that the open names or, if it names none, to the only one that is granted. */
  dispatch(link: CoreLink, channel: Kind, open: Open): void {
    const { service } = open.head;

    // A service that exists but is not granted looks the same as one that does not exist.
    const granted = this.names.filter((name) => link.mayUse(name));
    const name = service === undefined && granted.length === 1 ? granted[0] : granted.find((name) => name === service);

    if (name !== undefined) {
      channelServices.set(channel, name);
      return this.#handlers.get(name)!(channel, link, open);
    }

    const isRefused = typeof service === "string" && !link.mayUse(service);
    const obstacle = link.access.obstacle ?? (isRefused ? link.access.endOf(service) : undefined);
    if (obstacle) return channel.fail(obstacle);

    const isGranted = typeof service === "string" && !isRefused;
    const other = isGranted ? this.#family.find(({ names }) => names.includes(service)) : undefined;
    if (other) return channel.fail(`"${service}" is shared only for ${other.use}`);

    const asked = typeof service === "string" ? `${this.#noun} "${plainText(service, 64)}"` : `single ${this.#noun}`;
    if (granted.length === 0 && service === undefined) return channel.fail(`no ${this.#noun} is shared with you`);

    channel.fail(`no ${asked} is shared with you; those that are: ${plainText(granted.join(", "), 100) || "none"}`);
  }
}
