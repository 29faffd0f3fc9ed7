import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { connectService } from "../../channels/sock/connect.ts";
import { concatBytes, encodeText } from "../../src/base/bytes.ts";
import { randomBytes } from "../../src/base/random.ts";
import { targetOfUri } from "../../src/mesh/mesh.ts";
import { parseLinkUri } from "../../src/wire/uri.ts";
import { FROM_BOARD_CHANNEL_TYPE, gatewayOf, TO_BOARD_CHANNEL_TYPE } from "../../transports/via_gateway.ts";
import { echoOn, siteTest } from "../support/device/site.ts";
import { assertEchoed } from "../support/world.ts";

siteTest("one user reaches several boards of one gateway at once", (site) => {
  const user = site.user();

  const links = [1, 2, 3].map(() => {
    const board = site.newBoard();
    board.boot();
    site.plugIn(board);
    return user.dial(site.uriOf(board));
  });

  for (const transfer of links.map((link) => echoOn(link, 5000))) assertEchoed(site, transfer, 10_000);

  links[0].close();
  site.assertEchoes(links[1], 100);

  for (const link of links) link.close();
  site.clock.advance(100);
  assert.deepEqual([user.mesh.links.size, site.gatewayPeer.mesh.links.size], [0, 0]);
});

siteTest("what the gateway handles is encrypted for the board, and holds no secret key", (site) => {
  const board = site.newBoard();
  const seen: Uint8Array[] = [];
  const phrase = encodeText("the safe's code");

  board.toBoard.fault = board.toHost.fault = (bytes) => (seen.push(bytes), bytes);
  board.boot();
  site.plugIn(board);

  const link = site.user().dial(site.uriOf(board));
  const message = concatBytes(...Array(20).fill(phrase));
  assert.deepEqual(site.converse(connectService(link, "echo"), message), message);

  const line = Buffer.from(concatBytes(...seen));
  assert.ok(line.includes('"board"') && !line.includes(Buffer.from(phrase)));
  for (let start = 8; start < 40; start += 8) {
    assert.ok(!line.includes(Buffer.from(board.page.slice(start, start + 8))));
  }
});

siteTest("strangers who hold the URI and flood handshakes cost the board nothing, and its owner gets in", (site) => {
  const { board, uri, owner, link } = site.ownedBoard();
  const gateway = gatewayOf(parseLinkUri(uri).paths[0])!;
  const head = { type: TO_BOARD_CHANNEL_TYPE, board: link.hashname };

  // The gateway learns of the owner at its next ping.
  site.clock.runUntil(() => site.facts.get(board)!.owner !== undefined, 5000);

  // The ticket of an owned board admits none of them, so half come by that of a board which has no owner yet.
  const spare = site.newBoard();
  spare.boot();
  site.plugIn(spare);

  const spareGateway = gatewayOf(parseLinkUri(site.uriOf(spare)).paths[0])!;

  for (let count = 0; count < 40; count++) {
    const stranger = site.user();
    const toGateway = stranger.mesh.link(count % 2 ? gateway : spareGateway);
    if (count % 2) stranger.dial(uri);

    for (let atMs = 0; atMs < 8000; atMs += 100) {
      const forged = concatBytes(Uint8Array.of(0, 1, 0x3a), randomBytes(site.random, 250));
      site.clock.after(atMs, () => toGateway.notify(head, forged));
    }
  }

  const countBefore = board.x25519Count;
  site.clock.advance(3000);
  owner.restart();

  site.assertEchoes(owner.dial(uri), 100, 4000);
  assert.equal(board.x25519Count - countBefore, 4);
  assert.ok(site.gatewayPeer.mesh.drops.get("not_board_owner") > 1000);
});

siteTest("a flood at a board that has no owner yet only takes turns with the user who claims it", (site) => {
  const board = site.newBoard();
  board.boot();
  site.plugIn(board);

  const uri = site.uriOf(board);
  const toGateway = site.user().mesh.link(gatewayOf(parseLinkUri(uri).paths[0])!);
  const head = { type: TO_BOARD_CHANNEL_TYPE, board: site.facts.get(board)!.hashname };

  for (let atMs = 0; atMs < 30_000; atMs += 50) {
    const forged = concatBytes(Uint8Array.of(0, 1, 0x3a), randomBytes(site.random, 250));
    site.clock.after(atMs, () => toGateway.notify(head, forged));
  }

  site.clock.advance(2000);
  site.assertEchoes(site.user().dial(uri), 100, 20_000);
  assert.ok(site.gatewayPeer.mesh.drops.get("board_queue_full") > 0);
});

siteTest("without its ticket, a gateway sends nothing back", (site) => {
  const [path] = parseLinkUri(site.ownedBoard().uri).paths;
  const stranger = site.user();
  let replies = 0;

  site.filter = ({ to }) => (replies += Number(to.ip === stranger.host.ip), true);
  stranger.mesh.link(gatewayOf({ ...path, ticket: "a".repeat(26) })!);
  site.clock.advance(40_000);

  assert.equal(replies, 0);
  assert.ok(site.gatewayPeer.mesh.drops.get("stranger") > 0);
});

siteTest("a board that starts over is announced with a new URI", (site) => {
  const { board, uri } = site.ownedBoard();

  board.page.fill(0xff);
  board.boot();
  site.clock.runUntil(() => site.uriOf(board) !== uri, 5000);
  site.assertEchoes(site.user().dial(site.uriOf(board)), 100);
});

siteTest("a process that closes its mesh frees its channels on the board at once", (site) => {
  const { uri, owner, link } = site.ownedBoard();
  const streams = [1, 2, 3].map(() => connectService(link, "echo"));

  site.clock.runUntil(() => streams.every(({ state }) => state === "open"));
  owner.mesh.close();
  site.assertEchoes(site.user({ identity: owner.options.identity, instance: 1 }).dial(uri), 100);
});

siteTest("nonsense from an admitted peer harms neither end of a gateway", async (site) => {
  const { uri, owner, link } = site.ownedBoard();
  const [path] = parseLinkUri(uri).paths;
  const toGateway = owner.mesh.links.get(site.gatewayPeer.mesh.name)!;
  const toOwner = site.gatewayPeer.mesh.links.get(owner.mesh.name)!;

  const starts = [[], [0, 0], [0, 1, 0x3a], [0, 1, 0]].map((bytes) => Uint8Array.from(bytes));
  const board = fc.oneof(fc.constant(link.hashname), fc.jsonValue({ maxDepth: 1 }));
  const cases = fc.tuple(board, fc.constantFrom(...starts), fc.uint8Array({ maxLength: 1200, size: "max" }));

  for (const [board, start, rest] of await fc.sample(cases, { seed: 1, numRuns: 300 })) {
    toGateway.notify({ type: TO_BOARD_CHANNEL_TYPE, board }, concatBytes(start, rest));
    toOwner.notify({ type: FROM_BOARD_CHANNEL_TYPE, board }, concatBytes(start, rest));
    for (const member of ["keys", "paths", "ticket", "baud"]) gatewayOf({ ...path, [member]: board });
    site.clock.advance(50);
  }

  site.assertEchoes(link, 1000);
  assert.ok(site.gatewayPeer.mesh.drops.get("malformed") > 0 && owner.mesh.drops.get("unknown_board") > 0);
});

siteTest("a URI whose way to the gateway cannot be used throws nothing later", (site) => {
  const uri = parseLinkUri(site.ownedBoard().uri);

  for (const damage of [{ ticket: "a".repeat(70_000) }, { keys: { "1a": "a".repeat(34) } }, { paths: [] }]) {
    const link = site.user().mesh.link({ ...targetOfUri(uri), paths: [{ ...uri.paths[0], ...damage }] });

    site.clock.advance(3000);
    assert.equal(link.isReady, false);
  }
});
