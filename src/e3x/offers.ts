/**
 * The sessions that were offered to one peer, whose requester has yet to answer. Anybody can replay a request, so when
 * there are too many, the one that is likeliest to be the real peer's has to stay.
 */

import type { ExchangeSession } from "./session.ts";

/** A channel packet that the live session cannot open is tried with each of them. */
const MAX_OFFERS = 8;

export interface OfferedSession {
  readonly session: ExchangeSession;

  /** The request's `at`. A recording's is lower than the real peer's, unless that peer's clock has gone back. */
  readonly at: number;

  /** The offer's request showed our present challenge, so it is no old recording, whatever its `at`. */
  readonly isFresh: boolean;

  readonly source: string;
}

export class Offers {
  /** The newest comes first. */
  sessions: readonly ExchangeSession[] = [];

  /** The oldest comes first. */
  #offers: OfferedSession[] = [];

  /** Past the limit, the source with the most offers loses its oldest, but the latest request's offer always stays. */
  add(offer: OfferedSession): void {
    const offers = [...this.#offers, offer];

    if (offers.length > MAX_OFFERS) {
      const latest = offers.reduce((best, other) => isLater(other, best) ? other : best);
      const others = offers.filter((other) => other !== latest);
      const countOf = ({ source }: OfferedSession): number => others.filter((other) => other.source === source).length;
      const loser = others.reduce((most, other) => countOf(other) > countOf(most) ? other : most);

      offers.splice(offers.indexOf(loser), 1);
    }

    this.#offers = offers;
    this.sessions = offers.map(({ session }) => session).reverse();
  }

  clear(): void {
    this.#offers = [];
    this.sessions = [];
  }
}

function isLater(offer: OfferedSession, other: OfferedSession): boolean {
  return offer.isFresh === other.isFresh ? offer.at > other.at : offer.isFresh;
}
