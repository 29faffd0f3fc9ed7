/** The links of one mesh, by the name of the peer's process, and the limits on their number. */

import { Link } from "./link.ts";
import type { Mesh } from "./mesh.ts";

/** Past this many, a handshake from a new peer is dropped. */
const MAX_LINKS = 10_240;

/** A home can make any number of temporary hashnames, and must not take up the whole table with them. */
const MAX_LINKS_PER_HOME = 256;

/** The hashnames of a peer's home and of its process. */
export interface PeerNames {
  readonly hashname: string;
  readonly name: string;
}

export class LinkTable extends Map<string, Link> {
  readonly #mesh: Mesh;

  /** Oldest first. The lists are replaced, never changed, so a link may close while one is walked. */
  readonly #byHome = new Map<string, readonly Link[]>();

  constructor(mesh: Mesh) {
    super();
    this.#mesh = mesh;
  }

  /** The links to this home that we asked for. */
  keptTo(hashname: string): Link[] {
    return this.#to(hashname).filter(({ isKept }) => isKept);
  }

  /**
   * Whether a link to a further process of this home may be made for a peer. One that has not come up gives way, since
   * a forged introduction can cause those.
   */
  makeRoomFor(hashname: string): boolean {
    if (this.#to(hashname).length >= MAX_LINKS_PER_HOME) {
      this.#to(hashname).find(({ session, isKept }) => !session && !isKept)?.close();
    }

    return this.size < MAX_LINKS && this.#to(hashname).length < MAX_LINKS_PER_HOME;
  }

  /** The link of this name: `link`, renamed if need be, or else the one that there is, or else a new one. */
  named(peer: PeerNames, link = this.get(peer.name)): Link {
    if (link === undefined) {
      link = new Link(this.#mesh, peer);
      this.#byHome.set(peer.hashname, this.#to(peer.hashname).concat(link));
    } else if (link.name !== peer.name) {
      this.get(peer.name)?.close("the link was replaced");
      this.delete(link.name);
      link.name = peer.name;
    }

    this.set(link.name, link);
    return link;
  }

  forget(link: Link): void {
    const others = this.#to(link.hashname).filter((other) => other !== link);

    if (others.length > 0) this.#byHome.set(link.hashname, others);
    else this.#byHome.delete(link.hashname);

    this.delete(link.name);
  }

  #to(hashname: string): readonly Link[] {
    return this.#byHome.get(hashname) ?? [];
  }
}
