import assert from "node:assert/strict";
import { base32nopad } from "@scure/base";
import { base32nopad as small } from "../../scripts/small_base32.ts";

Deno.test("the browser bundle's base 32 agrees with the library that it stands in for", () => {
  for (let length = 0; length <= 300; length++) {
    const bytes = Uint8Array.from({ length }, (_, index) => (index * 167 + length * 59) & 255);
    const text = base32nopad.encode(bytes);

    assert.equal(small.encode(bytes), text);
    if (length % 5 === 0) assert.deepEqual(small.decode(text), bytes);
  }
});
