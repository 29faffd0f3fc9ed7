import assert from "node:assert/strict";
import { concatBytes, encodeText } from "../../../src/base/bytes.ts";
import { seal } from "../../../src/crypto/nacl.ts";
import { DataCipher, PLAIN_AT } from "../../../src/tox/net_crypto/data_cipher.ts";
import { nativeNacl } from "../../support/tox_world.ts";

const MESSAGE = encodeText("the same words every time");

/** The count runs over the two bytes that a packet shows. */
const FIRST_NONCE = 0xfffe;

const key = () => new Uint8Array(32).fill(7);
const nonceOf = (number) => Uint8Array.fromHex(number.toString(16).padStart(48, "0"));
const cipherFrom = (send) => new DataCipher(nativeNacl, key(), { send, receive: nonceOf(FIRST_NONCE) });

function sealed(cipher) {
  const packet = concatBytes(new Uint8Array(PLAIN_AT), MESSAGE);
  cipher.seal(packet, 0, packet.length);
  return packet;
}

Deno.test("each data packet is sealed under the next nonce, also by a second cipher from the same offer", () => {
  const sendNonce = nonceOf(FIRST_NONCE);
  const [first, second] = [cipherFrom(sendNonce), cipherFrom(sendNonce)];

  for (const [index, cipher] of [first, first, first, second, second].entries()) {
    const nonce = nonceOf(FIRST_NONCE + index);
    assert.deepEqual(sealed(cipher).subarray(1), concatBytes(nonce.slice(-2), seal(nativeNacl, MESSAGE, nonce, key())));
  }
});

Deno.test("a data packet with a changed byte does not open", () => {
  const cipher = cipherFrom(nonceOf(FIRST_NONCE));
  const packet = sealed(cipher);

  for (let index = 1; index < packet.length; index++) {
    assert.equal(cipher.open(packet.with(index, packet[index] ^ 1)), false, `byte ${index}`);
  }

  assert.equal(cipher.open(packet), true);
  assert.deepEqual(packet.subarray(PLAIN_AT), MESSAGE);
});
