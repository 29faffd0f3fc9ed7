/** Runs the example in the comment of each member of `Mesh` and `Link`, and compares what it prints. */

import assert from "node:assert/strict";
import { openMesh } from "hashmesh";
import { createTestNetwork } from "hashmesh/testing";
import { ROOT } from "../../support/cli.ts";
import { connect, isolatedTest, Namespace } from "../../support/namespace.ts";
import { mustRun, temporaryFolder } from "../../support/process.ts";

/** These need real sockets, and discovery broadcasts, so they run in a network namespace. */
const NEED_SOCKETS = ["Mesh.forward", "Mesh.route", "Mesh.discover", "Mesh.onDiscover"];

const SOURCE = Deno.readTextFileSync(`${ROOT}runtime/api/types.ts`);

const EXAMPLES = ["Mesh", "Link"].flatMap((face) => {
  const [body] = new RegExp(`^export interface ${face} [^]*?^}`, "m").exec(SOURCE);

  return [...body.matchAll(/^(?: {2}\/\*\*((?:(?!\*\/)[^])*)\*\/\n)? {2}(?:readonly )?(\w+)/gm)].map(
    ([, comment = "", member]) => {
      const code = /```ts\n([^]*?)```/.exec(comment.replace(/^ +\* ?/gm, ""))?.[1] ?? "";
      const expected = [...code.matchAll(/; \/\/ (.*)$/gm)].map(([, line]) => line);
      return { name: `${face}.${member}`, member, code, expected };
    },
  );
});

function moduleOf(examples) {
  const parameters = "{ mesh, peer, other }: Record<string, Mesh>, link: Link, console: Pick<Console, 'log'>";
  const functions = examples.map(({ code }) => `async (${parameters}) => {\n${code}}`);
  const imports = `import { type Link, type LinkJson, type Mesh, openMesh } from "file://${ROOT}mod.ts";`;

  return `${imports}\nexport default [${functions.join(",\n")}];`;
}

/** Gives a function that runs the example on three meshes. */
async function load({ name, code, expected }) {
  const { default: [example] } = await import(`data:text/typescript,${encodeURIComponent(moduleOf([{ code }]))}`);

  return async (mesh, peer, other) => {
    const printed = [];
    const link = await mesh.link(await peer.invite());

    await example({ mesh, peer, other }, link, { log: (value) => printed.push(String(value)) });
    assert.deepEqual(printed, expected, name);
  };
}

Deno.test("each member of Mesh and Link has an example that uses it and shows what it prints", async () => {
  const network = createTestNetwork();
  const mesh = network.openMesh();
  const link = await network.run(async () => await mesh.link(await network.openMesh().invite()));

  const membersOf = (face, object) =>
    [...Object.keys(object), ...Object.getOwnPropertyNames(Object.getPrototypeOf(object))]
      .filter((member) => member !== "constructor")
      .map((member) => `${face}.${member}`);

  const good = EXAMPLES.filter(({ member, code, expected }) => code.includes(`.${member}`) && expected.length > 0);
  assert.deepEqual(
    good.map(({ name }) => name).sort(),
    [...membersOf("Mesh", mesh), ...membersOf("Link", link)].sort(),
  );
});

Deno.test("the examples have the right types", async () => {
  using folder = temporaryFolder();

  Deno.writeTextFileSync(`${folder.path}/examples.ts`, moduleOf(EXAMPLES));
  await mustRun([Deno.execPath(), "check", "--config", `${ROOT}deno.json`, `${folder.path}/examples.ts`]);
});

for (const example of EXAMPLES) {
  const title = `the example of ${example.name} prints what it says`;

  if (NEED_SOCKETS.includes(example.name)) {
    isolatedTest(import.meta, title, {}, () => runOnSockets(example));
    continue;
  }

  Deno.test(title, async () => {
    const network = createTestNetwork({ delayMs: 10 });
    const run = await load(example);

    await network.run(() => run(network.openMesh(), network.openMesh(), network.openMesh()));
  });
}

async function runOnSockets(example) {
  const here = { pid: Deno.pid, shell: (script) => mustRun(["sh", "-ec", script]) };
  await using there = await Namespace.create();
  await connect({ namespace: here, address: "10.9.0.1/24" }, { namespace: there, address: "10.9.0.2/24" });

  using folder = temporaryFolder();
  Deno.chdir(folder.path);

  await using mesh = await openMesh({ home: "mesh" });
  await using peer = await openMesh({ home: "peer" });
  await using other = await openMesh({ home: "other" });

  await (await load(example))(mesh, peer, other);
}
