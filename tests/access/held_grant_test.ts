import assert from "node:assert/strict";
import { World } from "../support/world.ts";

Deno.test("a token that was shown before a revocation counts for nothing after it", () => {
  const world = new World();
  const { admission } = world.peer().mesh;
  const { hashname } = world.peer().mesh;

  admission.rules.add(() => ({ services: ["ssh"], source: "token", expiresAt: world.clock.wall() + 60_000 }));

  const earned = admission.consider({ hashname, messages: new Map() });
  const standing = () => [admission.permits(hashname, "ssh", earned), [...admission.unstoredGrants()].length];
  assert.deepEqual(standing(), [true, 1]);

  admission.revoke(hashname);
  assert.deepEqual(standing(), [false, 0]);
});
