/** As much of call signalling as it takes to decline. A packet is a list of fields (id, size, value), and then a zero. */

const REQUEST_FIELD = 1;
const END_OF_FIELDS = 0;
const Request = { RING: 0, HANG_UP: 2 } as const;

/** In answer to a ring, this is what a Tox app sends when its user declines. */
export const HANG_UP = Uint8Array.of(REQUEST_FIELD, 1, Request.HANG_UP, END_OF_FIELDS);

export function isRing(fields: Uint8Array): boolean {
  for (let at = 0; at + 2 < fields.length && fields[at] !== END_OF_FIELDS; at += 2 + fields[at + 1]) {
    if (fields[at] === REQUEST_FIELD) return fields[at + 1] === 1 && fields[at + 2] === Request.RING;
  }

  return false;
}
