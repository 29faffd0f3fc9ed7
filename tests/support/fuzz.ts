/** Property tests: seeded and quick by default, and long with fresh seeds under `deno task fuzz`. */

import * as fc from "fast-check";

const QUICK_SEED = 20261220;
const secondsEach = Number(Deno.env.get("FUZZ_SECONDS_EACH") ?? 0);

/** Declares a test that `check` holds for the arbitrary's values. A failure prints its seed; FUZZ_SEED replays it. */
export function fuzz<Value>(
  name: string,
  arbitrary: fc.Arbitrary<Value>,
  check: (value: Value) => unknown,
  runs = 200,
) {
  const seed = Number(Deno.env.get("FUZZ_SEED") ?? (secondsEach > 0 ? Date.now() : QUICK_SEED));

  Deno.test(name, async () => {
    const property = fc.asyncProperty(arbitrary, async (value) => void await check(value));
    const deadline = performance.now() + secondsEach * 1000;
    let round = 0;

    do {
      await fc.assert(property, { seed: seed + round++, numRuns: runs });
    } while (performance.now() < deadline);
  });
}

/** Arbitrary bytes mixed with damaged copies of valid samples, which reach much deeper into a decoder. */
export function damaged(samples: Uint8Array[], maxLength = 1500): fc.Arbitrary<Uint8Array> {
  const edits = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 4 });

  const copies = fc.tuple(fc.constantFrom(...samples), edits, fc.option(fc.nat(), { freq: 2 })).map(
    ([sample, changes, cut]) => {
      const copy = sample.slice();
      for (const [position, value] of changes) copy[position % copy.length] = value;
      return cut === null ? copy : copy.slice(0, cut % (copy.length + 1));
    },
  );

  return fc.oneof(fc.uint8Array({ maxLength, size: "max" }), copies, copies);
}
