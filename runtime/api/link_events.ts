/** Turns the many changes of a link into the two events that programs see: it came up, and it went down. */

import { Signal } from "../../src/base/signal.ts";
import type { CoreLink } from "../../src/link/link.ts";
import type { LinkDownReason } from "./types.ts";

export class LinkEvents {
  readonly up = new Signal<[CoreLink]>();

  readonly #down = new Signal<[CoreLink, LinkDownReason]>();

  /** This holds the number of each link's session when it last came up, until it goes down. */
  readonly #upSessions = new WeakMap<CoreLink, number>();
  #reportsDown = false;

  /**
   * A session outlasts a short loss. Until somebody listens here, that loss and its end are no events, since a program
   * that hears only of links coming up takes each to be a new session.
   */
  listenForDown(listener: (link: CoreLink, reason: LinkDownReason) => void): () => void {
    this.#reportsDown = true;
    return this.#down.listen(listener);
  }

  onChange(link: CoreLink): void {
    const before = this.#upSessions.get(link);
    const now = link.state === "up" || (link.profile && !this.#reportsDown) ? link.sessionCount : undefined;
    if (now === before) return;

    if (now === undefined) this.#upSessions.delete(link);
    else this.#upSessions.set(link, now);

    if (before !== undefined) this.#down.emit(link, now !== undefined ? "restarted" : link.profile ? "lost" : "closed");
    if (now !== undefined) this.up.emit(link);
  }
}
