import assert from "node:assert/strict";
import * as fc from "fast-check";
import { copyBytes } from "../../src/base/copy.ts";

Deno.test("copyBytes does what set does with a view, at any length and alignment", () => {
  const margin = fc.nat(20);
  const contents = fc.uint8Array({ maxLength: 300, size: "max" });

  fc.assert(
    fc.property(contents, margin, margin, margin, (content, skipped, start, offset) => {
      const source = Uint8Array.of(...new Uint8Array(skipped + start), ...content, 9).subarray(skipped);
      const expected = new Uint8Array(offset + content.length + 1).fill(7);
      const actual = new Uint8Array(3 + expected.length).fill(7).subarray(3);

      expected.set(content, offset);
      copyBytes(source, start, start + content.length, actual, offset);
      assert.deepEqual(actual, expected);
    }),
    { seed: 1, numRuns: 300 },
  );
});

Deno.test("copyBytes refuses to leave a view, even where its buffer goes on", () => {
  const [whole, view] = [new Uint8Array(200), new Uint8Array(200).subarray(0, 100)];

  assert.throws(() => copyBytes(view, 0, 128, whole, 0), RangeError);
  assert.throws(() => copyBytes(whole, 0, 128, view, 0), RangeError);
});
