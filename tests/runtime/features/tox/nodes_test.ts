import assert from "node:assert/strict";
import { formatToxNode, resolveToxNodes } from "../../../../runtime/features/tox/nodes.ts";
import { parseToxNode } from "../../../../runtime/text/tox_node.ts";

const KEY = "AB".repeat(32);

async function withList(response: () => Response, body: () => Promise<void>) {
  await using server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, response);
  Deno.env.set("HASHMESH_TOX_NODE_LIST", `http://127.0.0.1:${server.addr.port}/json`);

  try {
    await body();
  } finally {
    Deno.env.delete("HASHMESH_TOX_NODE_LIST");
  }
}

Deno.test("a node is read in either letter case, with spaces, by address or by name", async () => {
  const texts = [` 127.0.0.1:1:${KEY.toLowerCase()}\r\n`, `[::1]:2:${KEY}`];
  const { nodes, relays } = await resolveToxNodes({ nodes: texts, relays: [`localhost:3:${KEY}`] });

  assert.deepEqual(nodes.map(formatToxNode), [`127.0.0.1:1:${KEY}`, `[::1]:2:${KEY}`]);
  assert.equal(formatToxNode(relays.at(-1)), `127.0.0.1:3:${KEY}`);
});

Deno.test("a malformed node names its fault", () => {
  assert.throws(() => parseToxNode("127.0.0.1:33445"), /needs HOST:PORT:KEY/);
  assert.throws(() => parseToxNode(`127.0.0.1:33445:${KEY}0123456789AB`), /76 characters, needs 64/);
  assert.throws(() => parseToxNode(`127.0.0.1:70000:${KEY}`), /port 70000/);
});

Deno.test("the public list gives the nodes and relays that are up, and skips damaged entries", async () => {
  const entry = { ipv4: "127.0.0.1", ipv6: "-", port: 1, public_key: KEY, status_udp: true, status_tcp: false };
  const nodes = [
    entry,
    { ...entry, ipv4: "NONE", ipv6: "::1", port: 2 },
    { ...entry, status_udp: false, status_tcp: true, tcp_ports: [3389, 443] },
    { ...entry, port: 4, status_udp: false },
    { ...entry, port: 5, public_key: "short" },
    { ...entry, port: "6", status_tcp: true, tcp_ports: null },
    null,
  ];

  await withList(() => Response.json({ nodes }), async () => {
    const found = await resolveToxNodes({ public: true });

    assert.deepEqual(found.nodes.map(formatToxNode), [`127.0.0.1:1:${KEY}`, `[::1]:2:${KEY}`]);
    assert.deepEqual(found.relays.map(formatToxNode), [`127.0.0.1:443:${KEY}`, `127.0.0.1:3389:${KEY}`]);
  });
});

Deno.test("a list that cannot be read is an error only if nothing else is given", async () => {
  await withList(() => new Response("", { status: 503 }), async () => {
    await assert.rejects(resolveToxNodes({ public: true }), /list of public Tox nodes.*503/);

    const notes = [];
    const found = await resolveToxNodes({ public: true, nodes: [`127.0.0.1:1:${KEY}`] }, {
      note: (it) => notes.push(it),
    });
    assert.equal(found.nodes.length, 1);
    assert.match(notes.join(), /503/);
  });
});
