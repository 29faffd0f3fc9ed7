/** Where an endpoint can be reached: what its transports listen on, and where the peers that it dialled see it. */

import type { CoreLink } from "../link/link.ts";
import { MAX_LISTED_PATHS, type Path } from "../wire/path.ts";
import { Rank } from "../wire/pipe.ts";
import type { Transport } from "./transport.ts";

/** How many of the addresses at which our peers see us are passed on. */
const MAX_OBSERVED_PATHS = 3;

export class OwnPaths {
  readonly #transports: ReadonlySet<Transport>;
  readonly #links: ReadonlyMap<string, CoreLink>;

  /** The latest comes last. */
  readonly #observed = new Map<CoreLink, Path>();

  constructor(transports: ReadonlySet<Transport>, links: ReadonlyMap<string, CoreLink>) {
    this.#transports = transports;
    this.#links = links;
  }

  list(): Path[] {
    let paths = [...this.#transports].flatMap((transport) => transport.paths());
    for (const transport of this.#transports) paths = transport.revise?.(paths) ?? paths;

    const observed = [...this.#observed.values()].slice(-MAX_OBSERVED_PATHS);
    const unique = new Map([...paths, ...observed].map((path) => [JSON.stringify(path), path]));

    // If the list has to be cut, the observed addresses are the ones that get through a NAT.
    const all = [...unique.values()];
    all.splice(MAX_LISTED_PATHS - MAX_OBSERVED_PATHS, Math.max(0, all.length - MAX_LISTED_PATHS));
    return all;
  }

  onSeenAs(link: CoreLink, path: Path): void {
    if (JSON.stringify(path) === JSON.stringify(this.#observed.get(link))) return;

    const before = JSON.stringify(this.list());
    this.#observed.delete(link);
    this.#observed.set(link, path);

    // Only peers that reach us the long way round have anything to gain.
    if (JSON.stringify(this.list()) === before) return;
    for (const other of this.#links.values()) if ((other.pipe?.rank ?? 0) > Rank.datagram) other.announcePaths();
  }

  forget(link: CoreLink): void {
    this.#observed.delete(link);
  }
}
