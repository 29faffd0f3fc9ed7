/** NaCl from the system's libsodium, by FFI. */

import type { Nacl } from "../../../src/base/nacl.ts";
import { CHACHA_NONCE_BYTES, KEY_BYTES, NONCE_BYTES, TAG_BYTES } from "../../../src/crypto/nacl.ts";
import { attempt } from "../attempt.ts";
import { addressOf, bufferAddress, wide } from "./memory.ts";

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

  // This is the C library's function, found through libsodium's own dependence on it.
  memmove: { parameters: ["u64", "u64", "u64"], result: "void" },
} as const;

/**
 * With AVX2, libsodium's ChaCha20 is much quicker over whole blocks of 512 bytes than over what is left after them.
 * For a full packet, it pays to work on a copy that is padded to three.
 */
const PADDED_BYTES = 1536;
const MIN_PADDED_BYTES = Deno.build.arch === "x86_64" ? 1100 : Infinity;
const padded = new Uint8Array(PADDED_BYTES);

type SodiumSymbols = Deno.DynamicLibrary<typeof SYMBOLS>["symbols"];

let loaded: Nacl | undefined;

/** Gives undefined if the system has no libsodium. */
export function loadSystemSodium(): Nacl | undefined {
  for (const name of LIBRARY_NAMES[Deno.build.os] ?? []) loaded ??= attempt(() => load(name));
  return loaded;
}

function load(name: string): Nacl | undefined {
  const sodium = Deno.dlopen(name, SYMBOLS).symbols;
  return sodium.sodium_init() < 0 ? undefined : asNacl(sodium);
}

function asNacl(sodium: SodiumSymbols): Nacl {
  const { crypto_secretbox_easy, crypto_secretbox_open_easy, crypto_stream_chacha20_xor, memmove } = sodium;
  const copy = wide(bufferAddress(padded.buffer));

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
      const message = addressOf(bytes, start + TAG_BYTES, end);
      crypto_secretbox_easy(box, message, wide(end - start - TAG_BYTES), checkedNonce(nonce), checkedKey(key));
    },

    openInPlace(bytes, start, end, nonce, key) {
      if (end - start < TAG_BYTES) return false;

      const box = addressOf(bytes, start, end);
      const message = addressOf(bytes, start + TAG_BYTES, end);
      return crypto_secretbox_open_easy(message, box, wide(end - start), checkedNonce(nonce), checkedKey(key)) === 0;
    },

    chacha20InPlace(bytes, start, end, key) {
      if (end - start < CHACHA_NONCE_BYTES) throw new RangeError("Cannot apply ChaCha20 without a whole nonce");

      const nonce = addressOf(bytes, start, end);
      const text = addressOf(bytes, start + CHACHA_NONCE_BYTES, end);
      const length = end - start - CHACHA_NONCE_BYTES;

      if (length < MIN_PADDED_BYTES || length > PADDED_BYTES) {
        crypto_stream_chacha20_xor(text, text, wide(length), nonce, checkedKey(key));
        return;
      }

      memmove(copy, text, wide(length));
      crypto_stream_chacha20_xor(copy, copy, wide(padded.length), nonce, checkedKey(key));
      memmove(text, copy, wide(length));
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
