/** The links that came to a router by a member's ticket. Each stays for as long as a ticket that it has shown does. */

import { type Grant, Priority } from "../../src/access/grant.ts";

/** One process may be the guest of several members. Past this, the ticket that it showed longest ago is forgotten. */
const MAX_TICKETS_PER_GUEST = 16;

interface RouterGuest {
  tickets: string[];

  /** A member has answered it, so it is more than somebody who has seen a ticket. */
  isAnswered: boolean;
}

export class Guests {
  readonly #isLive: (ticket: string) => boolean;
  readonly #byName = new Map<string, RouterGuest>();

  constructor(isLive: (ticket: string) => boolean) {
    this.#isLive = isLive;
  }

  get size(): number {
    return this.#byName.size;
  }

  /** The grant for a process that shows this ticket in its handshake. It holds nothing here until it has a link. */
  grantFor(name: string, ticket: string): Grant {
    return {
      services: [],
      source: "ticket",
      isValid: () => [ticket, ...this.ticketsOf(name)].some(this.#isLive),
      priority: () => this.#byName.get(name)?.isAnswered ? Priority.anonymous : Priority.lowest,
    };
  }

  /** Notes a good ticket that a linked guest has shown. */
  show(name: string, ticket: string): void {
    const guest = this.#byName.get(name) ?? { tickets: [], isAnswered: false };

    guest.tickets = [...guest.tickets.filter((other) => other !== ticket), ticket].slice(-MAX_TICKETS_PER_GUEST);
    this.#byName.set(name, guest);
  }

  ticketsOf(name: string): readonly string[] {
    return this.#byName.get(name)?.tickets ?? [];
  }

  onAnswered(name: string): void {
    const guest = this.#byName.get(name);
    if (guest) guest.isAnswered = true;
  }

  forget(name: string): void {
    this.#byName.delete(name);
  }
}
