import assert from "node:assert/strict";
import { loadKnownNodes, saveKnownNodes } from "../../../../runtime/features/tox/known_nodes.ts";
import { Home } from "../../../../runtime/home/home.ts";
import { temporaryFolder } from "../../../support/process.ts";

const nodeAt = (port) => ({ address: { ip: "127.0.0.1", port }, publicKey: new Uint8Array(32).fill(port) });

Deno.test("known nodes come back only for a run that has all the sources that led to them", () => {
  using folder = temporaryFolder();
  const home = new Home(folder.path);

  saveKnownNodes(home, { sources: ["a"], nodes: [nodeAt(9)], relays: [] });
  saveKnownNodes(home, { sources: ["a"], nodes: [nodeAt(1)], relays: [nodeAt(2)] });
  saveKnownNodes(home, { sources: ["a", "public"], nodes: [nodeAt(3)], relays: [] });

  assert.deepEqual(loadKnownNodes(home, ["a", "b"]), { nodes: [nodeAt(1)], relays: [nodeAt(2)] });
  assert.deepEqual(loadKnownNodes(home, ["public", "a"]).nodes, [nodeAt(3), nodeAt(1)]);
  assert.deepEqual(loadKnownNodes(home, ["b"]).nodes, []);
});

Deno.test("a damaged file of known nodes is passed over, and replaced", () => {
  using folder = temporaryFolder();
  const home = new Home(folder.path);

  for (const text of ["", "{", "[]", '{"networks":[{"sources":["a"],"nodes":["x"],"relays":[]}]}']) {
    Deno.writeTextFileSync(home.pathOf("tox-nodes.json"), text);
    assert.deepEqual(loadKnownNodes(home, ["a"]).nodes, []);

    saveKnownNodes(home, { sources: ["a"], nodes: [nodeAt(1)], relays: [] });
    assert.deepEqual(loadKnownNodes(home, ["a"]).nodes, [nodeAt(1)]);
  }
});
