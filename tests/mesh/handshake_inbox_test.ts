import assert from "node:assert/strict";
import { Drops } from "../../src/base/drops.ts";
import { cutIntoFragments } from "../../src/e3x/credential_fragments.ts";
import { encodeAttachment } from "../../src/e3x/handshake.ts";
import { cs1a } from "../../src/e3x/sets/cs1a.ts";
import { HandshakeInbox } from "../../src/mesh/handshake_inbox.ts";
import { encodePacket } from "../../src/wire/lob.ts";
import { deliver, forged, nthAddress, sealerTo } from "../support/handshakes.ts";
import { pattern, World } from "../support/world.ts";

/** A server that admits anybody, and lists the types of the messages that each applicant showed. */
function openServer() {
  const world = new World();
  const server = world.peer();
  const shown = [];

  server.mesh.admission.rules.add(({ messages }) => (shown.push([...messages.keys()]), []));
  return { world, server, shown, drops: server.mesh.drops };
}

function piecesOf(sealer, size: number) {
  const inner = encodePacket({ type: "jwt", at: 1 }, pattern(0, size));
  return cutIntoFragments(inner, 0).map(({ head, body }) => sealer.seal(head, body));
}

function inboxOf({ mesh }) {
  const inbox = new HandshakeInbox(mesh);
  const take = (packet, source, attempt) =>
    inbox.take(mesh.identities.get("3a"), packet.subarray(3), { source, attempt });

  return { inbox, take };
}

Deno.test("a link message with a wrong MAC admits nobody and draws no reply", () => {
  const { server, shown, drops } = openServer();
  const link = sealerTo(server).link();

  assert.deepEqual([deliver(server, [forged(link)]), shown, drops.toJSON()], [0, [], { forged: 1 }]);
  assert.equal(deliver(server, [link]), 1);
});

for (const type of ["uri", "jwt"]) {
  Deno.test(`a ${type} message with a wrong MAC does not count, before the link message or after it`, () => {
    const { server, shown, drops } = openServer();
    const sealer = sealerTo(server);
    const message = sealer.seal({ type });

    deliver(server, [forged(message), sealer.link({ with: [type] }), forged(message)]);
    assert.deepEqual([shown, drops.toJSON()], [[], { forged: 2 }]);

    deliver(server, [message]);
    assert.deepEqual(shown, [[type]]);
  });
}

Deno.test("a piece with a wrong MAC does not count", () => {
  const { server, shown } = openServer();
  const sealer = sealerTo(server);
  const [first, ...rest] = piecesOf(sealer, 2000);

  deliver(server, [forged(first), ...rest, sealer.link({ cut: ["jwt"] }), forged(first)]);
  assert.deepEqual(shown, []);

  deliver(server, [first]);
  assert.deepEqual(shown, [["jwt"]]);
});

Deno.test("forged copies replace no true message, in whatever order they come", () => {
  for (const order of ["UuL", "uUL", "UlL", "LlU", "LuU", "ulUuL"]) {
    const { server, shown } = openServer();
    const sealer = sealerTo(server);
    const [U, L] = [sealer.seal({ type: "uri" }), sealer.link({ with: ["uri"] })];
    const packets = { U, L, u: forged(U), l: forged(L) };

    deliver(server, [...order].map((letter) => packets[letter]));
    assert.deepEqual(shown, [["uri"]], order);
  }
});

Deno.test("forged copies from another address cannot crowd a true message out of its handshake", () => {
  const { server, shown } = openServer();
  const sealer = sealerTo(server);
  const token = sealer.seal({ type: "jwt" }, pattern(0, 1200));

  deliver(server, [token]);
  deliver(server, Array(30).fill(forged(token)), { ip: "198.18.0.2" });
  deliver(server, [sealer.link({ with: ["jwt"] })]);
  assert.deepEqual(shown, [["jwt"]]);
});

Deno.test("in 1a, what one sender showed does not count for another who takes over its ephemeral key", () => {
  const host = new World().host();
  const [own, holder, thief] = [0, 1, 2].map(() => cs1a.generate(host));
  const identity = { cipherSetId: "1a", cipher: cs1a.load(host, own) };
  const inbox = new HandshakeInbox({ environment: host, drops: new Drops() });

  function send(keyPair, head) {
    const cipher = cs1a.load(host, keyPair).exchangeWith(own.publicKey, Uint8Array.of(7));
    const inner = encodePacket({ at: 1, ...head }, encodeAttachment({ "1a": keyPair.publicKey }, "1a"));
    return inbox.take(identity, cipher.sealMessage(inner), { source: "", attempt: "" });
  }

  send(holder, { type: "jwt" });
  assert.equal(send(holder, { type: "link" }).companions.size, 1);
  assert.equal(send(thief, { type: "link" }).companions.size, 0);
});

Deno.test("a handshake message of more than 8 KiB is dropped", () => {
  const { server, drops } = openServer();
  const link = (size) => sealerTo(server).link({ padding: "x".repeat(size) });
  const room = 3 + 8192 - link(0).length;

  assert.deepEqual([deliver(server, [link(room + 1)]), drops.toJSON()], [0, { oversized: 1 }]);
  assert.equal(deliver(server, [link(room)]), 1);
});

Deno.test("pieces that are empty, too large or past their count are dropped", () => {
  const { server, drops } = openServer();
  const sealer = sealerTo(server);
  const bodies = [[], [0, 0, 1], [0, 2, 2, 9], [0, 0, 0, 9], [0, 0, 2, ...pattern(0, 257)], [0, 0, 1, 9]];

  deliver(server, [sealer.link({ cut: ["jwt"] })]);
  deliver(server, bodies.map((body) => sealer.seal({ type: "piece" }, Uint8Array.from(body))));
  assert.deepEqual(drops.toJSON(), { malformed: bodies.length });
});

Deno.test("an unfinished handshake holds little, with its link message or without, and only for 10 s", () => {
  for (const hasLink of [false, true]) {
    const { world, server } = openServer();
    const { inbox, take } = inboxOf(server);
    const sealer = sealerTo(server);

    if (hasLink) take(sealer.link({ cut: ["jwt"] }), "here", "one");
    for (const piece of piecesOf(sealer, 60_000).slice(1)) take(piece, "here", "one");
    assert.ok(inbox.heldBytes > 8192 && inbox.heldBytes < 27 * 1024, `${inbox.heldBytes}`);

    world.clock.advance(10_000);
    assert.equal(inbox.heldBytes, 0);
  }
});

Deno.test("strangers' unfinished handshakes hold 4 MiB in all, and do not push out another address's", () => {
  const { server } = openServer();
  const { inbox, take } = inboxOf(server);
  const sealer = sealerTo(server);
  const large = sealerTo(server).seal({ type: "jwt" }, pattern(0, 8000));

  take(sealer.seal({ type: "uri" }), "real", "real");
  for (let count = 0; count < 2000; count++) take(large, nthAddress(count % 100), `${count}`);

  assert.ok(inbox.heldBytes <= 4 * 2 ** 20);
  assert.ok(take(sealer.link({ with: ["uri"] }), "real", "real").companions.has("uri"));
});

Deno.test("a mesh that is closed with a handshake unfinished leaves nothing running", () => {
  const { server } = openServer();

  deliver(server, [sealerTo(server).seal({ type: "uri" })]);
  server.mesh.close();
  assert.equal(server.host.resources, 0);
});

Deno.test("an inbox whose handshakes are all whole has no timer", () => {
  const { server } = openServer();
  const { take } = inboxOf(server);
  const sealer = sealerTo(server);
  const before = server.host.resources;

  take(sealer.seal({ type: "uri", uri: "link://" }), "here", "one");
  assert.equal(server.host.resources, before + 1);

  take(sealer.link({ with: ["uri"] }), "here", "one");
  assert.equal(server.host.resources, before);
});
