import assert from "node:assert/strict";
import { join } from "node:path";
import { ROOT } from "./support/cli.ts";

const FOLDERS = ["src", "channels", "transports", "firmware-bridge", "runtime", "cli"];
const DECLARATION = /^(?:export )?(?:declare )?(?:abstract )?(?:class|interface|type|enum) (\w+)/gm;

function sourcesIn(folder) {
  return [...Deno.readDirSync(join(ROOT, folder))].flatMap(({ name, isDirectory }) => {
    if (isDirectory) return sourcesIn(`${folder}/${name}`);
    return name.endsWith(".ts") ? [`${folder}/${name}`] : [];
  });
}

Deno.test("no type name is declared twice in the source", () => {
  const declarations = FOLDERS.flatMap(sourcesIn).flatMap((file) =>
    [...Deno.readTextFileSync(join(ROOT, file)).matchAll(DECLARATION)].map(([, name]) => ({ name, file }))
  );
  const repeated = [...Map.groupBy(declarations, ({ name }) => name).values()].filter(({ length }) => length > 1);

  assert.ok(declarations.length > 100);
  assert.deepEqual(repeated, []);
});
