/* Run under Valgrind, which reports any branch or address that depends on the bytes marked here as undefined. */

#include <valgrind/memcheck.h>

#include "hm_bytes.h"
#include "hm_crypto.h"

int main(int count, char **arguments) {
  static uint8_t secret[200], result[32], nonce[24];

  (void)arguments;
  VALGRIND_MAKE_MEM_UNDEFINED(secret, sizeof secret);

  /* With an argument it leaks on purpose, to show that the check can fail. */
  if (count > 1 && secret[0] == 1) hm_wipe(result, sizeof result);

  hm_x25519(result, secret, secret + 32);
  hm_sha256(result, secret, sizeof secret);
  hm_poly1305(result, secret, sizeof secret, secret);
  hm_hsalsa20(result, secret, secret + 32);
  hm_secretbox_seal(secret + 32, 100, nonce, secret);
  result[0] = hm_equal(secret, secret + 32, 32);
  return 0;
}
