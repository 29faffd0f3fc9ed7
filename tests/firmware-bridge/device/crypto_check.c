/* The default primitives against their published vectors, and against libsodium on seeded random and extreme input. */

#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "hm_crypto.h"

#define LONGEST 700

static unsigned long checks;

static void same(const char *what, const uint8_t *found, const uint8_t *wanted, size_t length) {
  checks++;
  if (memcmp(found, wanted, length) == 0) return;

  fprintf(stderr, "%s differs at check %lu\n", what, checks);
  exit(1);
}

/* Good for the three values of one call. */
static const uint8_t *hex(const char *text) {
  static uint8_t buffers[4][64];
  static unsigned next;
  uint8_t *bytes = buffers[next++ % 4];

  if (sodium_hex2bin(bytes, 64, text, strlen(text), NULL, NULL, NULL) != 0) abort();
  return bytes;
}

static void check_vectors(void) {
  static const char TWO_BLOCKS[] = "abcdbcdecdefdefgefghfghighijhijkijkljklmklmnlmnomnopnopq";
  static const char FORUM[] = "Cryptographic Forum Research Group";
  uint8_t result[32], scalar[32] = {9}, point[32] = {9};

  /* RFC 6234, section 8.5. */
  hm_sha256(result, (const uint8_t *)"abc", 3);
  same("SHA-256", result, hex("ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"), 32);
  hm_sha256(result, (const uint8_t *)TWO_BLOCKS, sizeof TWO_BLOCKS - 1);
  same("SHA-256", result, hex("248d6a61d20638b8e5c026930c3e6039a33ce45964ff2167f6ecedd419db06c1"), 32);

  /* RFC 8439, section 2.5.2. */
  hm_poly1305(result, (const uint8_t *)FORUM, sizeof FORUM - 1,
              hex("85d6be7857556d337f4452fe42d506a80103808afb0db2fd4abff6af4149f51b"));
  same("Poly1305", result, hex("a8061dc1305136c6c22b8baf0c0127a9"), 16);

  /* RFC 7748, sections 5.2 and 6.1. */
  hm_x25519(result, hex("a546e36bf0527c9d3b16154b82465edd62144c0ac1fc5a18506a2244ba449ac4"),
            hex("e6db6867583030db3594c1a424b15f7c726624ec26b3353b10a903a6d0ab1c4c"));
  same("X25519", result, hex("c3da55379de9c6908e94ea4df28d084f32eccf03491c71f754b4075577a28552"), 32);

  for (int round = 0; round < 1000; round++) {
    hm_x25519(result, scalar, point);
    memcpy(point, scalar, 32);
    memcpy(scalar, result, 32);
  }

  same("X25519 iterated", result, hex("684cf59ba83309552800ef566f2f4d3c1c3887c49360e3875f2eb94d99532c51"), 32);

  hm_x25519(point, hex("77076d0a7318a57d3c16c17251b26645df4c2f87ebc0992ab177fba51db92c2a"),
            hex("de9edb7d7b7dc1b4d35b61c2ece435373f8343c85b78674dadfc7e146f882b4f"));
  same("X25519", point, hex("4a5d9d5ba4ce2de1728e3bf480350f25e07e21c947d19e3376f09b3c1e161742"), 32);

  /* "Cryptography in NaCl", section 8. */
  hm_hsalsa20(result, hex("00000000000000000000000000000000"), point);
  same("HSalsa20", result, hex("1b27556473e985d462cd51197a9a46c76009549eac6474f206c4ee0844f68389"), 32);
}

/* One draw in three is nearly all ones or all zeros, where carries go wrong. */
static void draw(uint8_t *bytes, size_t length) {
  static uint8_t seed[randombytes_SEEDBYTES];
  uint8_t noise[LONGEST + 2];

  sodium_increment(seed, sizeof seed);
  randombytes_buf_deterministic(noise, sizeof noise, seed);
  memcpy(bytes, noise + 2, length);

  for (size_t index = 1; index < length && noise[0] % 3 == 0; index++) {
    if (bytes[index] > 6) bytes[index] = noise[1] % 4 > 0 ? 0xff : 0;
  }
}

static void compare_x25519(const uint8_t point[32]) {
  uint8_t scalar[32], ours[32], theirs[32];

  draw(scalar, 32);
  hm_x25519(ours, scalar, point);
  if (crypto_scalarmult(theirs, scalar, point) != 0) memset(theirs, 0, 32);
  same("X25519 beside libsodium", ours, theirs, 32);
}

static void compare_poly1305(const uint8_t *message, size_t length, const uint8_t key[32]) {
  uint8_t ours[16], theirs[16];

  hm_poly1305(ours, message, length, key);
  crypto_onetimeauth(theirs, message, length, key);
  same("Poly1305 beside libsodium", ours, theirs, 16);
}

static void compare_symmetric(size_t length) {
  uint8_t message[LONGEST], key[32], nonce[24], ours[LONGEST + 16], theirs[LONGEST + 16];

  draw(message, length);
  draw(key, 32);
  draw(nonce, 24);
  compare_poly1305(message, length, key);

  hm_sha256(ours, message, length);
  crypto_hash_sha256(theirs, message, length);
  same("SHA-256 beside libsodium", ours, theirs, 32);

  memcpy(ours + 16, message, length);
  hm_secretbox_seal(ours, length, nonce, key);
  crypto_secretbox_easy(theirs, message, length, nonce, key);
  same("secretbox beside libsodium", ours, theirs, length + 16);

  if (!hm_secretbox_open(ours, length, nonce, key)) abort();
  same("an opened secretbox", ours + 16, message, length);

  theirs[(key[0] * 256u + key[1]) % (length + 16)] ^= (uint8_t)(1 << key[2] % 8);
  memcpy(ours, theirs, length + 16);
  if (hm_secretbox_open(ours, length, nonce, key)) abort();
  same("a forged secretbox", ours, theirs, length + 16);
}

int main(void) {
  uint8_t bytes[32], key[32] = {0};

  if (sodium_init() < 0) return 1;
  check_vectors();

  for (size_t round = 0; round < 4 * LONGEST; round++) compare_symmetric(round % LONGEST);

  for (int round = 0; round < 200; round++) {
    draw(bytes, 32);
    compare_x25519(bytes);
  }

  /* Points around 0, p and 2^256, low-order ones among them; and Poly1305 sums around its own p. */
  for (uint8_t offset = 0; offset < 24; offset++) {
    memset(bytes, 0, 32);
    bytes[0] = offset;
    compare_x25519(bytes);

    memset(bytes, 0xff, 32);
    bytes[0] = (uint8_t)(0xff - offset);
    compare_x25519(bytes);

    for (key[0] = 1; key[0] < 5; key[0]++) compare_poly1305(bytes, 16 + offset % 2 * 16u, key);
    for (key[0] = 1; key[0] < 5; key[0]++) compare_poly1305(bytes, 32 - offset % 2 * 16u, key);
  }

  printf("%lu checks\n", checks);
  return 0;
}
