/* Remembers which of the last 64 numbers were seen. Anything older counts as seen. */

#include "hm_internal.h"

#define WINDOW_BITS 64

bool hm_window_has(const hm_window *window, uint64_t number) {
  if (number > window->highest) return false;

  uint64_t age = window->highest - number;
  return age >= WINDOW_BITS || (window->seen >> (unsigned)age & 1) != 0;
}

void hm_window_add(hm_window *window, uint64_t number) {
  if (number > window->highest) {
    uint64_t step = number - window->highest;

    window->seen = step >= WINDOW_BITS ? 0 : window->seen << (unsigned)step;
    window->highest = number;
  }

  uint64_t age = window->highest - number;
  if (age < WINDOW_BITS) window->seen |= (uint64_t)1 << (unsigned)age;
}
