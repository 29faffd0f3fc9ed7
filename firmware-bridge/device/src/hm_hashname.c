/* The hashname rollup (telehash v3, "Hashnames"), and the vouched hashname of a home's further processes. */

#include "hm_internal.h"

#include <string.h>

#define SET_3A 0x3a

/* A home's further process adds an intermediate under this id. Without it, the rollup is the home's. */
#define SET_VOUCHER 0x01

/* Returns 0, which is no set's id, unless the name is two lower-case hexadecimal digits. */
static unsigned set_id(hm_span name) {
  unsigned id = 0;

  if (name.length != 2) return 0;

  for (size_t index = 0; index < 2; index++) {
    unsigned digit = name.bytes[index] - (unsigned)'0';
    unsigned letter = name.bytes[index] - (unsigned)'a';
    if (digit >= 10 && letter >= 6) return 0;

    id = id * 16 + (digit < 10 ? digit : letter + 10);
  }

  return id;
}

/* The lowest id above `after`, or 0 if there is none. 3a always counts as listed. */
static unsigned next_set(hm_span intermediates, unsigned after, hm_span *intermediate) {
  unsigned lowest = after < SET_3A ? SET_3A : 0;
  hm_span name, value;

  while (hm_json_next(&intermediates, &name, &value)) {
    unsigned id = set_id(name);

    if (id > after && (lowest == 0 || id < lowest)) {
      lowest = id;
      *intermediate = hm_json_unquote(value);
    }
  }

  return lowest;
}

bool hm_hashname_of(uint8_t home[32], uint8_t voucher[8], hm_span intermediates, const uint8_t key[32]) {
  uint8_t rollup[64];
  size_t length = 0;
  hm_span text = {NULL, 0};

  memset(voucher, 0, 8);

  for (unsigned id = next_set(intermediates, 0, &text); id != 0; id = next_set(intermediates, id, &text)) {
    if (id == SET_3A) {
      hm_sha256(home, key, 32);
    } else if (!hm_base32_decode(home, 32, text)) {
      return false;
    }

    if (id == SET_VOUCHER) {
      memcpy(voucher, home, 8);
      continue;
    }

    rollup[length] = (uint8_t)id;
    hm_sha256(rollup, rollup, length + 1);
    memcpy(rollup + 32, home, 32);
    hm_sha256(rollup, rollup, 64);
    length = 32;
  }

  memcpy(home, rollup, 32);
  return true;
}
