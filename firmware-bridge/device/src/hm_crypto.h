/*
 * The primitives of cipher set 3a. The defaults in crypto/ are unaudited.
 *
 * To supply your own, compile the library with the macro named below and link functions with these signatures.
 * None may branch on a secret, or index memory with one.
 */

#ifndef HM_CRYPTO_H
#define HM_CRYPTO_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* HM_OWN_SHA256. The digest may overlap the message. */
void hm_sha256(uint8_t digest[32], const uint8_t *message, size_t length);

/* HM_OWN_X25519. RFC 7748, clamping included. A low-order point gives zeros. */
void hm_x25519(uint8_t result[32], const uint8_t scalar[32], const uint8_t point[32]);

/* HM_OWN_POLY1305. */
void hm_poly1305(uint8_t tag[16], const uint8_t *message, size_t length, const uint8_t key[32]);

/* HM_OWN_SALSA20, for these three. A box is a 16-byte tag, then `length` bytes that are changed in place. */
void hm_hsalsa20(uint8_t result[32], const uint8_t input[16], const uint8_t key[32]);
void hm_secretbox_seal(uint8_t *box, size_t length, const uint8_t nonce[24], const uint8_t key[32]);
bool hm_secretbox_open(uint8_t *box, size_t length, const uint8_t nonce[24], const uint8_t key[32]);

#ifdef __cplusplus
}
#endif

#endif
