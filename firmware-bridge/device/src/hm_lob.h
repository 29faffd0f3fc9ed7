/* LOB packets, and as much JSON as their heads need: the members of one object, read where they lie. */

#ifndef HM_LOB_H
#define HM_LOB_H

#include "hm_bytes.h"

typedef struct hm_lob {
  hm_span head, body;
} hm_lob;

/* False if the head runs past the end of the packet. */
bool hm_lob_decode(hm_lob *lob, hm_span packet);

/* Starts a packet in an empty writer. Write the head, call hm_lob_end_head, then write the body. */
void hm_lob_begin(hm_writer *writer);
void hm_lob_end_head(hm_writer *writer);

/*
 * Takes the next member off the front of `rest`, which starts as a whole object. False at the end or at damage.
 * The name comes without its quotes, the value as it was written.
 */
bool hm_json_next(hm_span *rest, hm_span *name, hm_span *value);

/* A member's value as it was written; empty if there is none. */
hm_span hm_json_value(hm_span object, const char *name);

/* What lies between a string's quotes, with its escapes as they are; empty if it is no string. */
hm_span hm_json_unquote(hm_span value);
hm_span hm_json_string(hm_span object, const char *name);

/* A member that is a whole number below 2^32; otherwise 0. */
uint32_t hm_json_number(hm_span object, const char *name);

#endif
