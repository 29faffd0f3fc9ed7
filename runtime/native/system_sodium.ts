/** NaCl from the system's libsodium, by FFI. */

import { CHACHA_NONCE_BYTES, KEY_BYTES, type Nacl, NONCE_BYTES, TAG_BYTES } from "../../src/crypto/nacl.ts";
import { addressOf, advance } from "./memory.ts";

/** Windows is absent on purpose: it has no system libsodium, and would look in the working directory for one. */
const LIBRARY_NAMES: Partial<Record<typeof Deno.build.os, string[]>> = {
  linux: ["libsodium.so.26", "libsodium.so.23"],
  darwin: ["/opt/homebrew/lib/libsodium.dylib", "/usr/local/lib/libsodium.dylib"],
};

const SYMBOLS = {
  sodium_init: { parameters: [], result: "i32" },
  sodium_version_string: { parameters: [], result: "pointer" },
  crypto_scalarmult_base: { parameters: ["buffer", "buffer"], result: "i32" },
  crypto_box_beforenm: { parameters: ["buffer", "buffer", "buffer"], result: "i32" },
  crypto_secretbox_easy: { parameters: ["u64", "u64", "u64", "buffer", "buffer"], result: "i32" },
  crypto_secretbox_open_easy: { parameters: ["u64", "u64", "u64", "buffer", "buffer"], result: "i32" },
  crypto_stream_chacha20_xor: { parameters: ["u64", "u64", "u64", "u64", "buffer"], result: "i32" },
  crypto_onetimeauth: { parameters: ["buffer", "buffer", "u64", "buffer"], result: "i32" },
} as const;

type Sodium = Deno.DynamicLibrary<typeof SYMBOLS>["symbols"];

let loaded: Nacl | undefined;

/** Undefined if the system has no libsodium. */
export function loadSystemSodium(): Nacl | undefined {
  for (const name of LIBRARY_NAMES[Deno.build.os] ?? []) loaded ??= load(name);
  return loaded;
}

function load(name: string): Nacl | undefined {
  try {
    const sodium = Deno.dlopen(name, SYMBOLS).symbols;
    return sodium.sodium_init() < 0 ? undefined : asNacl(sodium);
  } catch {
    return undefined;
  }
}

function asNacl(sodium: Sodium): Nacl {
  const { crypto_secretbox_easy, crypto_secretbox_open_easy, crypto_stream_chacha20_xor } = sodium;

  return {
    name: `system libsodium ${Deno.UnsafePointerView.getCString(sodium.sodium_version_string()!)}`,

    publicKey(secretKey) {
      const publicKey = new Uint8Array(KEY_BYTES);
      sodium.crypto_scalarmult_base(publicKey, checkedKey(secretKey));
      return publicKey;
    },

    sharedKey(publicKey, secretKey) {
      const key = new Uint8Array(KEY_BYTES);
      return sodium.crypto_box_beforenm(key, checkedKey(publicKey), checkedKey(secretKey)) === 0 ? key : undefined;
    },

    sealInPlace(bytes, start, end, nonce, key) {
      if (end - start < TAG_BYTES) throw new RangeError("Cannot seal a box that has no room for its tag");

      const box = addressOf(bytes, start, end);
      const length = BigInt(end - start - TAG_BYTES);
      crypto_secretbox_easy(box, advance(box, TAG_BYTES), length, checkedNonce(nonce), checkedKey(key));
    },

    openInPlace(bytes, start, end, nonce, key) {
      if (end - start < TAG_BYTES) return false;

      const box = addressOf(bytes, start, end);
      const message = advance(box, TAG_BYTES);
      return crypto_secretbox_open_easy(message, box, BigInt(end - start), checkedNonce(nonce), checkedKey(key)) === 0;
    },

    chacha20InPlace(bytes, start, end, key) {
      if (end - start < CHACHA_NONCE_BYTES) throw new RangeError("Cannot apply ChaCha20 without a whole nonce");

      const nonce = addressOf(bytes, start, end);
      const text = advance(nonce, CHACHA_NONCE_BYTES);
      crypto_stream_chacha20_xor(text, text, BigInt(end - start - CHACHA_NONCE_BYTES), nonce, checkedKey(key));
    },

    poly1305(message, key) {
      const tag = new Uint8Array(TAG_BYTES);
      sodium.crypto_onetimeauth(tag, message as Uint8Array<ArrayBuffer>, BigInt(message.length), checkedKey(key));
      return tag;
    },
  };
}

// Native code would read past the end of a short array.

function checkedKey(key: Uint8Array): Uint8Array<ArrayBuffer> {
  if (key.length !== KEY_BYTES) throw new RangeError(`Key has ${key.length} bytes, needs ${KEY_BYTES}`);
  return key as Uint8Array<ArrayBuffer>;
}

function checkedNonce(nonce: Uint8Array): Uint8Array<ArrayBuffer> {
  if (nonce.length !== NONCE_BYTES) throw new RangeError(`Nonce has ${nonce.length} bytes, needs ${NONCE_BYTES}`);
  return nonce as Uint8Array<ArrayBuffer>;
}
