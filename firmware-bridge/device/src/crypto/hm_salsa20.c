/* HSalsa20 and the XSalsa20-Poly1305 secretbox, from Bernstein's "Salsa20 specification" and "Cryptography in NaCl". */

#include "../hm_bytes.h"
#include "../hm_crypto.h"

#ifndef HM_OWN_SALSA20

#include <string.h>

static uint32_t load(const uint8_t *bytes) {
  return bytes[0] | (uint32_t)bytes[1] << 8 | (uint32_t)bytes[2] << 16 | (uint32_t)bytes[3] << 24;
}

static void store(uint8_t *bytes, uint32_t word) {
  for (unsigned index = 0; index < 4; index++) bytes[index] = (uint8_t)(word >> index * 8);
}

static uint32_t rotate_left(uint32_t word, unsigned count) {
  return word << count | word >> (32 - count);
}

/* Adds the starting matrix to the state, which Salsa20 does both before and after its rounds. */
static void add_matrix(uint32_t state[16], const uint8_t input[16], const uint8_t key[32]) {
  static const uint8_t CONSTANT[] = "expand 32-byte k";

  for (unsigned index = 0; index < 4; index++) {
    state[index * 5] += load(CONSTANT + index * 4);
    state[1 + index] += load(key + index * 4);
    state[6 + index] += load(input + index * 4);
    state[11 + index] += load(key + 16 + index * 4);
  }
}

static void mix(uint32_t state[16], const uint8_t input[16], const uint8_t key[32]) {
  /* The four columns, then the four rows, each starting at the diagonal. */
  static const uint8_t QUARTERS[8][4] = {
    {0, 4, 8, 12}, {5, 9, 13, 1}, {10, 14, 2, 6}, {15, 3, 7, 11},
    {0, 1, 2, 3},  {5, 6, 7, 4},  {10, 11, 8, 9}, {15, 12, 13, 14},
  };

  memset(state, 0, 16 * sizeof state[0]);
  add_matrix(state, input, key);

  for (unsigned count = 0; count < 80; count++) {
    const uint8_t *word = QUARTERS[count % 8];

    state[word[1]] ^= rotate_left(state[word[0]] + state[word[3]], 7);
    state[word[2]] ^= rotate_left(state[word[1]] + state[word[0]], 9);
    state[word[3]] ^= rotate_left(state[word[2]] + state[word[1]], 13);
    state[word[0]] ^= rotate_left(state[word[3]] + state[word[2]], 18);
  }
}

void hm_hsalsa20(uint8_t result[32], const uint8_t input[16], const uint8_t key[32]) {
  uint32_t state[16];

  mix(state, input, key);

  for (unsigned index = 0; index < 4; index++) {
    store(result + index * 4, state[index * 5]);
    store(result + 16 + index * 4, state[6 + index]);
  }

  hm_wipe(state, sizeof state);
}

/* Applies the Salsa20 stream to the bytes, starting `position` bytes into it. */
static void apply_stream(uint8_t *bytes, size_t length, size_t position, const uint8_t nonce[8], const uint8_t *key) {
  uint32_t state[16];
  uint8_t input[16] = {0};

  memcpy(input, nonce, 8);

  for (size_t index = 0; index < length; index++, position++) {
    if (index == 0 || position % 64 == 0) {
      store(input + 8, (uint32_t)(position / 64));
      mix(state, input, key);
      add_matrix(state, input, key);
    }

    bytes[index] ^= (uint8_t)(state[position % 64 / 4] >> position % 4 * 8);
  }

  hm_wipe(state, sizeof state);
}

/* The stream's first 32 bytes are the key for the tag. */
static void make_tag(uint8_t tag[16], const uint8_t *text, size_t length, const uint8_t *nonce, const uint8_t *key) {
  uint8_t tag_key[32] = {0};

  apply_stream(tag_key, sizeof tag_key, 0, nonce, key);
  hm_poly1305(tag, text, length, tag_key);
  hm_wipe(tag_key, sizeof tag_key);
}

void hm_secretbox_seal(uint8_t *box, size_t length, const uint8_t nonce[24], const uint8_t key[32]) {
  uint8_t subkey[32];

  hm_hsalsa20(subkey, nonce, key);
  apply_stream(box + 16, length, 32, nonce + 16, subkey);
  make_tag(box, box + 16, length, nonce + 16, subkey);
  hm_wipe(subkey, sizeof subkey);
}

bool hm_secretbox_open(uint8_t *box, size_t length, const uint8_t nonce[24], const uint8_t key[32]) {
  uint8_t subkey[32], tag[16];

  hm_hsalsa20(subkey, nonce, key);
  make_tag(tag, box + 16, length, nonce + 16, subkey);

  bool is_genuine = hm_equal(tag, box, sizeof tag);
  if (is_genuine) apply_stream(box + 16, length, 32, nonce + 16, subkey);

  hm_wipe(subkey, sizeof subkey);
  return is_genuine;
}

#endif
