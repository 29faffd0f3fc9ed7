import assert from "node:assert/strict";
import { measureLookups } from "../../support/tox_lookups.ts";

Deno.test("among 1,000 nodes, 99% of lookups survive the loss of 30%, and their cost grows with the logarithm", () => {
  const small = measureLookups({ size: 100, pairs: 25 });
  const large = measureLookups({ size: 1000, pairs: 100 });

  assert.equal(large.before.successes, 100);
  assert.ok(large.after.successes >= 99, `${large.after.successes} of 100 succeeded`);

  for (const growth of [large.before.messages / small.before.messages, large.nodesPerWalk / small.nodesPerWalk]) {
    assert.ok(growth <= Math.log(1000) / Math.log(100), `ten times the nodes cost ${growth} times as much`);
  }
});
