import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { mutatedSource } from "../scripts/mutants.ts";
import { GUARDS } from "./guards.ts";
import { ROOT } from "./support/cli.ts";

Deno.test("the text of every listed guard stands in its file exactly once", () => {
  for (const guard of GUARDS) assert.doesNotThrow(() => mutatedSource(ROOT, guard), guard.name);
});

Deno.test("every listed guard has a name of its own, and a test file that exists", () => {
  const names = GUARDS.map(({ name }) => name);

  assert.deepEqual(names.filter((name, index) => names.indexOf(name) !== index), []);
  assert.deepEqual(GUARDS.filter(({ test }) => !existsSync(join(ROOT, test))), []);
});
