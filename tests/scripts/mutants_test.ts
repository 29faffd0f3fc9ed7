import assert from "node:assert/strict";
import { join } from "node:path";
import { Workbench } from "../../scripts/mutants.ts";

const FILES = {
  "door.ts": `export const opens = (key) => key === "right" && key.length < 100;`,

  "door_test.ts": `
    import assert from "node:assert/strict";
    const door = () => import("./door.ts");

    Deno.test("wrong key", async () => assert.equal((await door()).opens("wrong"), false));
    Deno.test("always fails", () => assert.fail());
    Deno.test.ignore("skipped", () => {});
  `,
};

const GUARD = { file: "door.ts", text: `key === "right"`, replacement: "true", test: "door_test.ts", filter: "wrong" };

/** Judges the guard, with each of these changes in turn, on one workbench. */
async function judge(changes, timeoutMs = 60_000) {
  const root = Deno.makeTempDirSync();
  for (const [name, text] of Object.entries(FILES)) Deno.writeTextFileSync(join(root, name), text);

  using workbench = new Workbench(root, Object.keys(FILES), timeoutMs);
  Deno.removeSync(root, { recursive: true });

  const verdicts = [];
  for (const change of changes) verdicts.push(await workbench.judge({ ...GUARD, ...change }));
  return verdicts;
}

Deno.test("a guard is held only if a test fails without it, and each mutant starts from the real source", async () => {
  const verdicts = await judge([{}, { text: "key.length < 100" }]);
  assert.deepEqual(verdicts.map(({ outcome }) => outcome), ["held", "unnoticed"]);
});

Deno.test("a trial that shows nothing about the guard is an error", async () => {
  const cases = [
    [{ text: "absent" }, /does not have the text/],
    [{ text: "key" }, /more than once/],
    [{ filter: "always fails" }, /do not pass with the guard in place/],
    [{ filter: "no such test" }, /No test/],
    [{ filter: "skipped" }, /No test/],
    [{ replacement: "((" }, /does not load/],
    [{ replacement: "misspelt" }, /another reason/],
    [{ text: "export", replacement: "null.load; export" }, /does not load/],
  ];

  const verdicts = await judge(cases.map(([change]) => change));

  for (const [index, { outcome, detail }] of verdicts.entries()) {
    assert.equal(outcome, "error", JSON.stringify(cases[index][0]));
    assert.match(detail, cases[index][1]);
  }
});

Deno.test("a mutant whose tests never end is an error", async () => {
  const [verdict] = await judge([{ replacement: "(() => { for (;;); })()" }], 5000);
  assert.deepEqual(verdict, { outcome: "error", detail: "Its tests ran out of time, which shows nothing" });
});
