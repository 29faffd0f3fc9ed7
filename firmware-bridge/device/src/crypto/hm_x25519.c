/*
 * X25519, from RFC 7748.
 *
 * A field element is 16 limbs of 16 bits: any value below 2^256, reduced with 2^256 = 38 (mod p). Products then fit in
 * 32 bits. Wider limbs would call the compiler's 64-bit multiply, which on Cortex-M0 branches on its operands.
 */

#include "../hm_bytes.h"
#include "../hm_crypto.h"

#ifndef HM_OWN_X25519

#define LIMBS 16

typedef uint16_t element[LIMBS];

/* Adds a small number, and returns the carry out of the top limb. */
static uint32_t add_small(element value, uint32_t carry) {
  for (unsigned index = 0; index < LIMBS; index++) {
    carry += value[index];
    value[index] = (uint16_t)carry;
    carry >>= 16;
  }

  return carry;
}

/* Takes in what overflowed 2^256. Bit 255 is folded with it, which leaves room, so nothing overflows again. */
static void fold(element value, uint32_t overflow) {
  uint32_t top = overflow << 1 | (uint32_t)(value[LIMBS - 1] >> 15);

  value[LIMBS - 1] &= 0x7fff;
  add_small(value, top * 19);
}

static void add(element sum, const element left, const element right) {
  uint32_t carry = 0;

  for (unsigned index = 0; index < LIMBS; index++) {
    carry += (uint32_t)left[index] + right[index];
    sum[index] = (uint16_t)carry;
    carry >>= 16;
  }

  fold(sum, carry);
}

/* Adds 4p, spelt with limbs of at least 2^16, so that no limb goes below zero. */
static void subtract(element difference, const element left, const element right) {
  uint32_t carry = 0;

  for (unsigned index = 0; index < LIMBS; index++) {
    carry += (index == 0 ? 0x1ffb4 : 0x1fffe) + (uint32_t)left[index] - right[index];
    difference[index] = (uint16_t)carry;
    carry >>= 16;
  }

  fold(difference, carry);
}

/* The result may be one of the operands. */
static void multiply(element product, const element left, const element right) {
  uint16_t wide[2 * LIMBS];
  uint32_t carry = 0;

  for (unsigned index = 0; index < LIMBS; index++) wide[index] = 0;

  for (unsigned row = 0; row < LIMBS; row++) {
    uint32_t factor = left[row];
    uint16_t *target = wide + row;

    /* (2^16 - 1)^2 + 2 (2^16 - 1) just fits in 32 bits. Written out, as a loop's own work would double the time. */
#define STEP(column) (carry += factor * right[column] + target[column], target[column] = (uint16_t)carry, carry >>= 16)
    carry = 0;
    STEP(0), STEP(1), STEP(2), STEP(3), STEP(4), STEP(5), STEP(6), STEP(7);
    STEP(8), STEP(9), STEP(10), STEP(11), STEP(12), STEP(13), STEP(14), STEP(15);
    target[LIMBS] = (uint16_t)carry;
#undef STEP
  }

  carry = 0;

  for (unsigned index = 0; index < LIMBS; index++) {
    carry += wide[index] + (uint32_t)wide[index + LIMBS] * 38;
    product[index] = (uint16_t)carry;
    carry >>= 16;
  }

  fold(product, carry);
}

static void swap_if(uint16_t bit, element left, element right) {
  uint16_t mask = (uint16_t)(0u - bit);

  for (unsigned index = 0; index < LIMBS; index++) {
    uint16_t difference = mask & (left[index] ^ right[index]);

    left[index] ^= difference;
    right[index] ^= difference;
  }
}

/* Raises to the power p - 2, whose bits are all ones except bits 2 and 4. */
static void invert(element inverse, const element value) {
  for (unsigned index = 0; index < LIMBS; index++) inverse[index] = value[index];

  for (int bit = 253; bit >= 0; bit--) {
    multiply(inverse, inverse, inverse);
    if (bit != 2 && bit != 4) multiply(inverse, inverse, value);
  }
}

/* Writes the one form that is below p. The value is below 2p, and is at least p if adding 19 reaches bit 255. */
static void encode(uint8_t bytes[32], element value, element spare) {
  for (unsigned index = 0; index < LIMBS; index++) spare[index] = value[index];
  add_small(spare, 19);

  uint16_t is_too_large = spare[LIMBS - 1] >> 15;
  spare[LIMBS - 1] &= 0x7fff;
  swap_if(is_too_large, value, spare);

  for (unsigned index = 0; index < 32; index++) bytes[index] = (uint8_t)(value[index / 2] >> index % 2 * 8);
}

/* The Montgomery ladder's state, with the RFC's names. */
typedef struct ladder {
  element x1, x2, z2, x3, z3, first, second;
} ladder;

static void step(ladder *at) {
  static const element A24 = {0xdb41, 1};

  add(at->first, at->x2, at->z2);       /* A */
  subtract(at->x2, at->x2, at->z2);     /* B */
  add(at->second, at->x3, at->z3);      /* C */
  subtract(at->x3, at->x3, at->z3);     /* D */
  multiply(at->z3, at->x3, at->first);  /* DA */
  multiply(at->z2, at->second, at->x2); /* CB */

  add(at->x3, at->z3, at->z2);
  multiply(at->x3, at->x3, at->x3);
  subtract(at->z3, at->z3, at->z2);
  multiply(at->z3, at->z3, at->z3);
  multiply(at->z3, at->z3, at->x1);

  multiply(at->first, at->first, at->first); /* AA */
  multiply(at->second, at->x2, at->x2);      /* BB */
  multiply(at->x2, at->first, at->second);
  subtract(at->second, at->first, at->second); /* E */
  multiply(at->z2, A24, at->second);
  add(at->z2, at->z2, at->first);
  multiply(at->z2, at->z2, at->second);
}

void hm_x25519(uint8_t result[32], const uint8_t scalar[32], const uint8_t point[32]) {
  ladder at;

  hm_wipe(&at, sizeof at);
  at.x2[0] = at.z3[0] = 1;

  for (unsigned index = 0; index < LIMBS; index++) {
    unsigned limb = point[index * 2] | (unsigned)point[index * 2 + 1] << 8;
    at.x1[index] = at.x3[index] = (uint16_t)(index == LIMBS - 1 ? limb & 0x7fff : limb);
  }

  for (int position = 254; position >= 0; position--) {
    uint16_t bit = (uint16_t)(scalar[position >> 3] >> (position & 7) & 1);

    /* The RFC's clamping. */
    if (position == 254 || position < 3) bit = position == 254;

    swap_if(bit, at.x2, at.x3);
    swap_if(bit, at.z2, at.z3);
    step(&at);
    swap_if(bit, at.x2, at.x3);
    swap_if(bit, at.z2, at.z3);
  }

  invert(at.first, at.z2);
  multiply(at.x2, at.x2, at.first);
  encode(result, at.x2, at.first);
  hm_wipe(&at, sizeof at);
}

#endif
