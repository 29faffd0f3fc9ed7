import assert from "node:assert/strict";
import * as jose from "jose";
import { tokenRule } from "../../src/access/token_rule.ts";
import { tokenCredential } from "../../src/e3x/token_credential.ts";
import { TokenHolder } from "../../src/mesh/token_holder.ts";
import { serveEcho, World } from "../support/world.ts";

/** A client that holds a token for a minute, linked to a server that takes every signature for true. */
function fleet(options?) {
  const world = new World(options);
  const [server, client] = [world.peer({ setUp: serveEcho }), world.peer()];
  const { clock } = world;

  server.mesh.admission.rules.add(
    tokenRule(server.host.clock, { signerOf: () => "key", hasKey: () => true, audiences: ["fleet"], services: ["*"] }),
  );

  const issue = (seconds, services) =>
    tokenCredential(
      new jose.UnsecuredJWT({ aud: "fleet", exp: client.host.clock.wall() / 1000 + seconds, services }).encode() +
        "AAAA",
    );

  const file = { token: issue(60, ["first"]), reads: 0, events: [] };

  new TokenHolder(client.mesh, file.token, {
    read: () => (file.reads++, file.token),
    onExpiry: () => file.events.push("expired"),
    onRenewal: () => file.events.push("renewed"),
  });

  const link = client.dial(server.mesh.invite().replace(/&invite=.*/, ""));
  const served = () => server.mesh.links.get(client.mesh.name);
  clock.runUntil(() => link.isReady && served()?.state === "up");

  return { clock, file, issue, link, served };
}

Deno.test("a token that is renewed in time leaves no gap, and keeps the session", () => {
  const { clock, file, issue, link, served } = fleet();
  const { session } = link;

  clock.advance(58_000);
  file.token = issue(600, ["first", "second"]);

  for (let step = 0; step < 100; step++) {
    clock.advance(100);
    assert.ok(served().mayUse("first"));
  }

  assert.ok(served().mayUse("second") && link.isReady);
  assert.equal(link.session, session);
  assert.deepEqual(file.events, ["renewed"]);
});

Deno.test("an expired token is told of once, and its successor works on the same session", () => {
  const { clock, file, issue, link, served } = fleet();
  const { session } = link;

  // A link with no channel would be closed some time after its grant has expired.
  link.openReliable({ type: "echo" });
  clock.advance(600_000);
  assert.equal(served().mayUse("first"), false);

  file.token = issue(600, ["first"]);
  clock.advance(1500);

  assert.ok(served().mayUse("first"));
  assert.equal(link.session, session);
  assert.deepEqual(file.events, ["expired", "renewed"]);
});

Deno.test("a link that was closed while its token was expired comes back with the successor", () => {
  const { clock, file, issue, link, served } = fleet();

  clock.advance(600_000);
  served().close();
  clock.advance(10_000);
  assert.equal(link.state, "down");

  file.token = issue(600, ["first"]);
  clock.advance(1500);

  assert.ok(link.isReady && served().mayUse("first"));
});

Deno.test("a token that is refused costs nothing that the former one gave", () => {
  const { clock, file, issue, link, served } = fleet();
  const { session } = link;

  file.token = issue(-1, ["second"]);
  clock.advance(40_000);
  assert.ok(served().mayUse("first"));

  file.token = issue(600, ["second"]);
  clock.advance(1500);

  assert.ok(served().mayUse("second") && link.isReady);
  assert.equal(link.session, session);
});

Deno.test("a token that is far from its end is looked at every five seconds, and starts no handshake", () => {
  const { clock, file, issue, link } = fleet();

  file.token = issue(86_400, ["first"]);
  clock.advance(10_000);

  const [reads, { startedAt }] = [file.reads, link.dialer];
  clock.advance(600_000);

  assert.equal(file.reads - reads, 120);
  assert.equal(link.dialer.startedAt, startedAt);
});
