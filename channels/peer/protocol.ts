/** What a router and the endpoints that use it agree on, beyond the specification. docs/router.md explains it. */

/** The grant that makes a peer a member of a router. */
export const ROUTER_SERVICE = "routing";

/** In a member's `uri` handshake: what its common ticket is made from, for a router that takes no lists. */
export const SEED_PARAMETER = "seed";

/** In the same message: the member will send a list of its tickets, so the seed beside this does not count. */
export const LIST_PARAMETER = "list";

export const TICKETS_CHANNEL_TYPE = "hashmesh:tickets";

export const MEETING_CHANNEL_TYPE = "hashmesh:meet";

/** A host that has not repeated its presence at a meeting point for this long is gone. */
export const MEETING_LIFE_MS = 60_000;
