import assert from "node:assert/strict";
import { memoryTrustStore } from "../../src/access/trust.ts";
import { encodeBase32 } from "../../src/wire/base32.ts";
import { decodeLinkJson, encodeLinkJson } from "../../src/wire/link_json.ts";
import { createTestNetwork } from "../../testing.ts";
import { RouterWorld } from "../support/router_world.ts";
import { World } from "../support/world.ts";

const INSTANCE = { "01": Uint8Array.of(0, 1) };
const contactOf = ({ mesh }) => ({ hashname: mesh.name, keys: mesh.keys, paths: mesh.paths() });

Deno.test("link JSON that lists an instance is refused unless its keys give its hashname", () => {
  const world = new World();
  const [first, other] = [world.peer(), world.peer()];
  const second = world.peer({ ...first.options, instance: 1 });
  const json = encodeLinkJson(contactOf(second));

  assert.equal(decodeLinkJson(json).hashname, second.mesh.name);
  assert.equal(decodeLinkJson({ ...json, hashname: first.mesh.hashname }).hashname, first.mesh.hashname);
  assert.throws(() => decodeLinkJson({ ...json, hashname: other.mesh.hashname }), /not the hashname of its "keys"/);
});

Deno.test("a dialled peer gets nothing of the home whose key was listed beside its hashname", () => {
  for (const whose of ["own", "admin"]) {
    const world = new World();
    const [hub, admin, other] = [world.peer(), world.peer(), world.peer()];
    world.link(admin, hub, { services: ["ssh"] });

    const { keys } = (whose === "own" ? hub : admin).mesh;
    const link = hub.mesh.link({ ...contactOf(other), keys: { ...INSTANCE, ...keys } });
    assert.equal(link.hashname, other.mesh.hashname);

    other.mesh.link(contactOf(hub));
    world.clock.runUntil(() => link.state === "up");
    assert.deepEqual([link.hashname, link.mayUse("ssh")], [other.mesh.hashname, false]);
  }
});

Deno.test("a stated hashname never comes up as a link to the owner of the stated key", () => {
  for (const extra of [{}, INSTANCE]) {
    const world = new World();
    const [user, office, stranger] = [world.peer(), world.peer(), world.peer()];
    stranger.mesh.admission.allow(user.mesh.hashname);

    const keys = { ...extra, ...stranger.mesh.keys };
    const link = user.mesh.link({ hashname: office.mesh.hashname, keys, paths: stranger.mesh.paths() });

    world.clock.advance(10_000);
    assert.deepEqual([link.state, link.hashname], ["down", office.mesh.hashname]);
    assert.equal(user.mesh.admission.recordOf(office.mesh.hashname), undefined);
  }
});

Deno.test("a link that was dialled by a temporary hashname is its home's, and ends when that is revoked", () => {
  const world = new World();
  const [user, server] = [world.peer(), world.peer({ instance: 2 })];
  server.mesh.admission.allow(user.mesh.hashname);

  const link = user.mesh.link({ ...contactOf(server), keys: server.options.identity.keys }, { grant: ["web"] });
  world.clock.runUntil(() => link.isReady);
  assert.deepEqual([link.hashname, link.mayUse("web")], [server.mesh.hashname, true]);

  user.mesh.admission.revoke(server.mesh.hashname);
  world.clock.advance(1);
  assert.ok(link.isClosed);
});

Deno.test("a key that was only stated beside the proved one is not saved as the peer's", () => {
  const world = new World();
  const [user, server] = [world.peer(), world.peer()];
  server.mesh.admission.allow(user.mesh.hashname);

  const link = user.mesh.link({ ...contactOf(server), keys: { ...server.mesh.keys, "1a": new Uint8Array(21) } });
  world.clock.runUntil(() => link.isReady);

  const { keys } = user.mesh.admission.recordOf(server.mesh.hashname);
  assert.deepEqual(keys, { "3a": encodeBase32(server.mesh.keys["3a"]) });
});

Deno.test("the home's key alone gets no answer, directly or through a router, while its own processes do", () => {
  for (const kind of ["none", "symmetric"]) {
    const world = new RouterWorld();
    const router = world.router();
    const server = world.member([router], world.behind(kind));
    const { identity, trust } = server.options;

    const copy = memoryTrustStore(structuredClone(trust.read()));
    const backup = world.member([router], { ...world.behind(kind), identity, trust: copy, instance: 1 });
    const sibling = world.member([router], { ...world.behind(kind), identity, trust, instance: 2 });
    const [stolen, own] = [backup, sibling].map(({ mesh }) => mesh.link(contactOf(server)));

    world.clock.advance(10_000);
    assert.deepEqual([stolen.state, server.mesh.links.has(backup.mesh.name)], ["down", false]);
    assert.ok(own.isReady && own.mayUse("ssh") && server.mesh.links.get(sibling.mesh.name).mayUse("ssh"));
  }
});

Deno.test("a copy of the home that redeems an invite gets that invite's services and no more", () => {
  const world = new World();
  const server = world.peer();
  const clone = world.peer({ identity: server.options.identity, instance: 1 });
  const link = world.link(clone, server, { services: ["web"] });
  const served = server.mesh.links.get(clone.mesh.name);

  assert.deepEqual([served.mayUse("web"), served.mayUse("ssh"), link.mayUse("web")], [true, false, false]);
});

Deno.test("a handler is told the hashname that the handshake proved", async () => {
  const network = createTestNetwork();
  const [hub, admin, other] = [network.openMesh(), network.openMesh(), network.openMesh()];
  hub.onRequest((_request, link) => new Response(link.hashname));

  await network.run(async () => {
    await admin.link(await hub.invite());

    const card = { hashname: other.hashname, keys: admin.toJSON().keys, paths: other.toJSON().paths };
    await assert.rejects(hub.link({ ...card, keys: { "01": "aaaa", ...card.keys } }), SyntaxError);

    const [, link] = await Promise.all([hub.link(card, { grant: ["http"] }), other.link(hub.toJSON())]);
    assert.equal(await (await link.fetch("/")).text(), other.hashname);
  });
});
