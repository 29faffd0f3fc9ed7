/** What a router and the endpoints that use it agree on, beyond the specification. docs/router.md explains it. */

import { encodeText } from "../../src/bytes.ts";
import { sha256 } from "../../src/crypto/hash.ts";
import { encodeBase32 } from "../../src/wire/base32.ts";

/** The grant that makes a peer a member of a router. */
export const ROUTER_SERVICE = "routing";

/** In a URI for the router: the ticket, which leads its holder to one member. */
export const TICKET_PARAMETER = "sid";

/** In a member's `uri` handshake: what its ticket is made from. */
export const SEED_PARAMETER = "seed";

export const MEETING_CHANNEL_TYPE = "hashmesh:meet";

/** A host that has not repeated its presence at a meeting point for this long is gone. */
export const MEETING_LIFE_MS = 60_000;

const TICKET_BYTES = 16;

/** A member can print its ticket before the router has answered, and no other member can claim it. */
export function ticketOf(seed: string, name: string): string {
  return encodeBase32(sha256(encodeText(`hashmesh ticket ${name} ${seed}`)).subarray(0, TICKET_BYTES));
}
