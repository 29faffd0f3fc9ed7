/** NaCl from the libsodium that the sodium-native package ships. */

import type { Nacl } from "../../../src/base/nacl.ts";
import { CHACHA_NONCE_BYTES, KEY_BYTES, TAG_BYTES } from "../../../src/crypto/nacl.ts";
import { isGranted } from "../back_ends.ts";
import { checkRange } from "./memory.ts";

interface SodiumPackage {
  crypto_scalarmult_base(publicKey: Uint8Array, secretKey: Uint8Array): void;
  crypto_scalarmult(point: Uint8Array, secretKey: Uint8Array, publicKey: Uint8Array): void;
  crypto_secretbox_easy(box: Uint8Array, message: Uint8Array, nonce: Uint8Array, key: Uint8Array): void;
  crypto_secretbox_open_easy(message: Uint8Array, box: Uint8Array, nonce: Uint8Array, key: Uint8Array): boolean;
  crypto_stream_chacha20_xor(output: Uint8Array, input: Uint8Array, nonce: Uint8Array, key: Uint8Array): void;
  crypto_onetimeauth(tag: Uint8Array, message: Uint8Array, key: Uint8Array): void;
}

/** Gives undefined if the package has no build for this system, or if finding it would prompt for a permission. */
export async function loadSodiumNative(): Promise<Nacl | undefined> {
  if (!isGranted({ name: "read" }) || !isGranted({ name: "env" })) return undefined;

  try {
    const [{ default: sodium }, { boxKey }] = await Promise.all([
      import("sodium-native"),
      import("../../../src/crypto/box_key.ts"),
    ]);

    return asNacl(sodium, boxKey);
  } catch {
    return undefined;
  }
}

/** The package leaves out `crypto_box_beforenm`, so `boxKey` supplies the step that follows X25519. */
function asNacl(sodium: SodiumPackage, boxKey: (point: Uint8Array) => Uint8Array): Nacl {
  return {
    name: "sodium-native",

    publicKey(secretKey) {
      const publicKey = new Uint8Array(KEY_BYTES);
      sodium.crypto_scalarmult_base(publicKey, secretKey);
      return publicKey;
    },

    sharedKey(publicKey, secretKey) {
      const point = new Uint8Array(KEY_BYTES);

      try {
        sodium.crypto_scalarmult(point, secretKey, publicKey);
      } catch {
        return undefined;
      }

      return boxKey(point);
    },

    sealInPlace(bytes, start, end, nonce, key) {
      checkRange(bytes, start, end);
      sodium.crypto_secretbox_easy(bytes.subarray(start, end), bytes.subarray(start + TAG_BYTES, end), nonce, key);
    },

    openInPlace(bytes, start, end, nonce, key) {
      if (end - start < TAG_BYTES) return false;
      checkRange(bytes, start, end);

      const box = bytes.subarray(start, end);
      return sodium.crypto_secretbox_open_easy(box.subarray(TAG_BYTES), box, nonce, key);
    },

    chacha20InPlace(bytes, start, end, key) {
      checkRange(bytes, start, end);

      const text = bytes.subarray(start + CHACHA_NONCE_BYTES, end);
      sodium.crypto_stream_chacha20_xor(text, text, bytes.subarray(start, start + CHACHA_NONCE_BYTES), key);
    },

    poly1305(message, key) {
      const tag = new Uint8Array(TAG_BYTES);
      sodium.crypto_onetimeauth(tag, message, key);
      return tag;
    },
  };
}
