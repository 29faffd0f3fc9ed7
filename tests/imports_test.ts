import assert from "node:assert/strict";
import { dirname, join, relative } from "node:path";
import { ROOT } from "./support/cli.ts";

/** A folder may import from its own layer and from those before it. */
const LAYERS = [["src"], ["channels", "transports", "firmware-bridge"], ["runtime"], ["cli"]];

function sourcesIn(folder) {
  return [...Deno.readDirSync(join(ROOT, folder))].flatMap(({ name, isDirectory }) => {
    if (isDirectory) return sourcesIn(`${folder}/${name}`);
    return name.endsWith(".ts") ? [`${folder}/${name}`] : [];
  });
}

function codeOf(file) {
  return Deno.readTextFileSync(join(ROOT, file)).replace(/^\s*\/\*[^]*?\*\/|^\s*\/\/.*$/gm, "");
}

/** Paths from the root for our own modules, and bare names for the rest. */
function importsOf(file, pattern = /\b(?:from |import\(?\s*)"([^"]+)"/g) {
  return [...codeOf(file).matchAll(pattern)].map(([, specifier]) =>
    specifier.startsWith(".") ? relative(ROOT, join(ROOT, dirname(file), specifier)) : specifier
  );
}

/** Every module that is loaded together with these: no types, and nothing behind `import()`. */
function loadedWith(...files) {
  const loaded = new Set(files);

  for (const file of loaded) {
    if (!file.endsWith(".ts")) continue;
    for (const next of importsOf(file, /^(?:import|export) (?!type )[^;]*?from "([^"]+)"/gm)) loaded.add(next);
  }

  return [...loaded];
}

const layerOf = (path) => LAYERS.findIndex((folders) => folders.includes(path.split("/")[0]));

Deno.test("imports go one way: cli, runtime, then channels and transports, then src", () => {
  const edges = LAYERS.flat().flatMap(sourcesIn).flatMap((file) =>
    importsOf(file).filter((target) => target.endsWith(".ts")).map((target) => [file, target])
  );

  assert.ok(edges.length > 100);
  assert.deepEqual(edges.filter(([file, target]) => layerOf(target) < 0 || layerOf(target) > layerOf(file)), []);
});

Deno.test("the protocol core takes no I/O, time or randomness from the platform", () => {
  const platform =
    /\bDeno\.|"node:|\b(setTimeout|setInterval|Date\.now|performance\.now|Math\.random|getRandomValues)\(/;
  assert.deepEqual(sourcesIn("src").filter((file) => platform.test(codeOf(file))), []);
});

Deno.test("Tox knows nothing of telehash", () => {
  const knowsTelehash = (file) => importsOf(file).some((target) => /^src\/(wire|e3x|link|access|mesh)\//.test(target));
  assert.deepEqual(sourcesIn("src/tox").filter(knowsTelehash), []);
});

Deno.test("the public Mesh and Link need nothing of Deno, so that browsers can use them", () => {
  const loaded = loadedWith("runtime/api/mesh.ts", "runtime/endpoint/endpoint.ts");
  assert.deepEqual(loaded.filter((file) => file.endsWith(".ts") && /\bDeno\.|"node:/.test(codeOf(file))), []);
});

Deno.test("a program that only tunnels loads no optional feature", () => {
  const loaded = loadedWith("mod.ts", "cli/main.ts", "cli/commands/share.ts", "cli/commands/forward.ts");

  assert.ok(loaded.includes("src/mesh/mesh.ts"));
  assert.deepEqual(
    loaded.filter((name) => /^(src\/tox\/|firmware-bridge\/|tweetnacl|json5|uqr|@noble\/curves)/.test(name)),
    [],
  );
});
