import assert from "node:assert/strict";
import * as fc from "fast-check";
import { systemEnvironment } from "../../../runtime/platform/environment.ts";
import { systemClock } from "../../../runtime/platform/web_platform.ts";
import { portableNacl } from "../../../src/crypto/portable.ts";
import { systemTest } from "../../support/system.ts";

const bytesOf = (length) => fc.uint8Array({ minLength: length, maxLength: length });

function assertAgreesWithTweetnacl(nacl) {
  const messages = fc.uint8Array({ maxLength: 2200, size: "max" });

  fc.assert(
    fc.property(messages, fc.nat(40), bytesOf(24), bytesOf(32), (message, margin, nonce, key) => {
      const [start, end] = [margin, margin + 16 + message.length];
      const expected = new Uint8Array(end + margin).fill(7);
      expected.set(message, start + 16);

      // A view that starts inside its buffer shows a mistaken offset.
      const actual = new Uint8Array(expected.length + 3).subarray(3);
      actual.set(expected);

      function both(operation, ...rest) {
        const result = nacl[operation](actual, start, end, ...rest);
        assert.equal(result, portableNacl[operation](expected, start, end, ...rest));
        assert.deepEqual(actual, expected);
        return result;
      }

      both("sealInPlace", nonce, key);
      both("chacha20InPlace", key);
      assert.equal(both("openInPlace", nonce, key), false);
      both("chacha20InPlace", key);
      assert.equal(both("openInPlace", nonce, key), true);
      assert.deepEqual(nacl.poly1305(message, key), portableNacl.poly1305(message, key));
    }),
    { seed: 1, numRuns: 100 },
  );

  fc.assert(
    fc.property(bytesOf(32), bytesOf(32), (ours, theirs) => {
      const publicKey = nacl.publicKey(theirs);
      assert.deepEqual(publicKey, portableNacl.publicKey(theirs));
      assert.deepEqual(nacl.sharedKey(publicKey, ours), portableNacl.sharedKey(publicKey, ours));
    }),
    { seed: 1, numRuns: 10 },
  );

  const [nonce, key] = [new Uint8Array(24), new Uint8Array(32).fill(1)];

  // Every length, as the way of working changes at several of them.
  for (let length = 16; length < 2100; length++) {
    const [actual, expected] = [new Uint8Array(length).fill(length), new Uint8Array(length).fill(length)];

    for (const [implementation, bytes] of [[nacl, actual], [portableNacl, expected]]) {
      implementation.chacha20InPlace(bytes, 0, length, key);
      implementation.sealInPlace(bytes, 0, length, nonce, key);
    }

    assert.equal(actual.toHex(), expected.toHex());
    actual[length - 1] ^= 1;
    assert.equal(nacl.openInPlace(actual, 0, length, nonce, key), false);
    assert.equal(nacl.openInPlace(expected, 0, length, nonce, key), true);
  }

  assert.equal(nacl.sharedKey(new Uint8Array(32), key), undefined);
  assert.equal(nacl.openInPlace(new Uint8Array(15), 0, 15, nonce, key), false);

  for (const bytes of [new Uint8Array(32), new Uint8Array(1000)]) {
    assert.throws(() => nacl.sealInPlace(bytes, 0, bytes.length, nonce, key.subarray(1)));
    assert.throws(() => nacl.sealInPlace(bytes, 0, bytes.length, nonce.subarray(1), key));
    assert.throws(() => nacl.sealInPlace(bytes, 0, bytes.length + 1, nonce, key), RangeError);
    assert.throws(() => nacl.chacha20InPlace(bytes, -1, bytes.length, key), RangeError);
  }
}

systemTest("the system's libsodium comes first, and agrees with tweetnacl", { packages: ["libsodium23"] }, async () => {
  const { nacl } = await systemEnvironment({ without: [] });
  assert.match(nacl.name, /^system libsodium 1\./);
  assertAgreesWithTweetnacl(nacl);
});

Deno.test("sodium-native comes second, and agrees with tweetnacl", async () => {
  const { nacl } = await systemEnvironment({ without: ["system-sodium"] });
  assert.equal(nacl.name, "sodium-native");
  assertAgreesWithTweetnacl(nacl);
});

Deno.test("without native code, NaCl is the portable one", async () => {
  const { nacl } = await systemEnvironment({ without: ["system-sodium", "sodium-native"] });
  assert.equal(nacl, portableNacl);
});

Deno.test("a delay too long for setTimeout does not run at once", async () => {
  const order = [];
  const distant = systemClock.after(2 ** 32, () => order.push("distant"));
  systemClock.soon(() => order.push("soon"));
  await new Promise((resolve) => systemClock.after(5, resolve));

  distant.cancel();
  assert.deepEqual(order, ["soon"]);
});
