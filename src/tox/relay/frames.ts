/** Numbers that the TCP relay protocol fixes (specification: "TCP server", "Encrypted payload types"). */

/** The first byte of a frame. From FIRST_ROUTE_ID up, that byte names a route instead. */
export const Frame = {
  ROUTE_REQUEST: 0,
  ROUTE_RESPONSE: 1,
  CONNECTED: 2,
  DISCONNECTED: 3,
  PING: 4,
  PONG: 5,
  OOB_SEND: 6,
  OOB_RECEIVE: 7,
  ONION_REQUEST: 8,
  ONION_RESPONSE: 9,
} as const;

export const FIRST_ROUTE_ID = 16;
export const LAST_ROUTE_ID = 255;

/** The route id in the response to a request that found no free one. */
export const ROUTE_REFUSED = 0;

/** The largest encrypted frame, without its two length bytes. */
export const MAX_BOX_BYTES = 2048;
export const MAX_OOB_BYTES = 1024;
export const PING_ID_BYTES = 8;
