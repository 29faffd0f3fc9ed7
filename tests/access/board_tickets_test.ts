import assert from "node:assert/strict";
import { encodeText } from "../../src/base/bytes.ts";
import { sha256 } from "../../src/crypto/hash.ts";
import { targetOfUri } from "../../src/mesh/mesh.ts";
import { encodeBase32 } from "../../src/wire/base32.ts";
import { parseLinkUri } from "../../src/wire/uri.ts";
import { gatewayOf } from "../../transports/via_gateway.ts";
import { siteTest } from "../support/device/site.ts";

const pathOf = (uri) => parseLinkUri(uri).paths[0];

function pluggedIn(site, board = site.newBoard()) {
  board.boot();
  site.plugIn(board);
  return { board, uri: site.uriOf(board) };
}

function linksToGateway(site, path) {
  const stranger = site.user();
  const link = stranger.mesh.link(gatewayOf(path));

  site.clock.advance(500);
  return link.isReady;
}

function dialWithTicket(user, uri, ticket) {
  return user.mesh.link({ ...targetOfUri(parseLinkUri(uri)), paths: [{ ...pathOf(uri), ticket }] });
}

siteTest("a board's ticket leads to no other board", (site) => {
  const [one, other] = [pluggedIn(site), pluggedIn(site)];
  const link = dialWithTicket(site.user(), other.uri, pathOf(one.uri).ticket);

  site.clock.advance(10_000);
  assert.equal(link.state, "down");
  assert.ok(site.gatewayPeer.mesh.drops.get("no_ticket") > 0);
});

siteTest("once a board has an owner, its ticket admits nobody else, and those who came by it are cut off", (site) => {
  const { board, uri } = pluggedIn(site);
  const onlooker = site.user().mesh.link(gatewayOf(pathOf(uri)));

  site.clock.runUntil(() => onlooker.isReady);
  site.assertEchoes(site.user().dial(uri), 10);
  site.clock.runUntil(() => site.facts.get(board).owner !== undefined, 5000);
  site.clock.advance(100);

  assert.deepEqual([onlooker.isReady, linksToGateway(site, pathOf(uri))], [false, false]);
});

siteTest("a ticket ends with its board's identity, for the former owner too", (site) => {
  const { board, uri, owner } = site.ownedBoard();

  board.page.fill(0xff);
  board.boot();
  site.clock.runUntil(() => site.uriOf(board) !== uri, 5000);
  site.clock.advance(5000);

  assert.equal(site.gatewayPeer.mesh.links.has(owner.mesh.name), false);
  assert.deepEqual([uri, site.uriOf(board)].map((each) => linksToGateway(site, pathOf(each))), [false, true]);
});

siteTest("revoking a board gives it a new URI, and voids the old one for its owner", (site) => {
  const { board, uri, owner, link } = site.ownedBoard();

  site.gatewayPeer.mesh.admission.revoke(link.hashname);
  site.clock.advance(5000);
  assert.notEqual(site.uriOf(board), uri);
  assert.equal(site.gatewayPeer.mesh.links.has(owner.mesh.name), false);

  owner.restart();
  site.assertEchoes(owner.dial(site.uriOf(board)), 10);
});

siteTest("the one ticket of version 0.1 leads only to the boards that the gateway had at its upgrade", (site) => {
  const secret = site.gatewayPeer.options.identity.secrets["3a"];
  const ticket = encodeBase32(sha256(encodeText("hashmesh gateway ticket"), secret).subarray(0, 16));
  const earlier = pluggedIn(site);

  site.restartGateway();
  const later = pluggedIn(site);
  assert.equal(linksToGateway(site, { ...pathOf(later.uri), ticket }), false);

  site.facts.delete(earlier.board);
  site.plugIn(earlier.board);
  site.uriOf(earlier.board);

  const toLater = dialWithTicket(site.user(), later.uri, ticket);
  site.assertEchoes(dialWithTicket(site.user(), earlier.uri, ticket), 10);
  site.clock.advance(5000);
  assert.equal(toLater.state, "down");
});
