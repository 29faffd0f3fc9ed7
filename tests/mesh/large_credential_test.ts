import assert from "node:assert/strict";
import { equalBytes } from "../../src/base/bytes.ts";
import { MAX_CREDENTIAL_BYTES } from "../../src/e3x/handshake.ts";
import { targetOfUri } from "../../src/mesh/mesh.ts";
import { decloakInPlace } from "../../src/wire/cloak.ts";
import { decodePacket } from "../../src/wire/lob.ts";
import { formatLinkUri, parseLinkUri } from "../../src/wire/uri.ts";
import { RouterWorld } from "../support/router_world.ts";
import { ToxMeshWorld } from "../support/tox_mesh_world.ts";
import { assertEchoed, echo, pattern, serveEcho, World } from "../support/world.ts";

/** Links to a server that admits nobody but the holder of a token of this size. */
function dialWithToken(client, server, size: number, paths = server.mesh.paths()) {
  const body = pattern(size, size);
  server.mesh.admission.rules.add(({ messages }) =>
    messages.has("jwt") && equalBytes(messages.get("jwt").body, body) ? ["echo"] : undefined
  );

  const target = targetOfUri(parseLinkUri(formatLinkUri({ keys: server.mesh.keys, paths })));
  return client.mesh.link({ ...target, credentials: [...target.credentials, { head: { type: "jwt" }, body }] });
}

Deno.test("a credential of any size crosses a path of 576 bytes in one round trip", () => {
  for (const size of [1, 260, 261, 262, 480, 481, 482, 1300, 1301, 4000, MAX_CREDENTIAL_BYTES]) {
    const world = new World({ mtu: 576 });
    const link = dialWithToken(world.peer(), world.peer(), size);
    assert.ok(world.clock.runUntil(() => link.state === "up") <= 10, `${size} bytes`);
  }
});

Deno.test("the resends of a large credential fill each other's gaps", () => {
  for (let seed = 1; seed <= 20; seed++) {
    const world = new World({ seed, mtu: 576, loss: 0.2, reordering: 0.2, duplication: 0.1 });
    const link = dialWithToken(world.peer(), world.peer({ setUp: serveEcho }), MAX_CREDENTIAL_BYTES);
    assertEchoed(world, echo(link, 10), 20_000);
  }
});

Deno.test("a large credential crosses a path that drops the tail of every burst", () => {
  const world = new World({ bitsPerSecond: 1e6, queueBytes: 6000 });
  const link = dialWithToken(world.peer(), world.peer({ setUp: serveEcho }), MAX_CREDENTIAL_BYTES);
  assertEchoed(world, echo(link, 10), 10_000);
});

Deno.test("a reply carries a large credential too", () => {
  const world = new World({ mtu: 576, loss: 0.1 });
  const [caller, holder] = [world.peer(), world.peer()];

  dialWithToken(holder, caller, MAX_CREDENTIAL_BYTES, []).dialer.stop();

  const link = caller.mesh.link({ hashname: holder.mesh.name, keys: holder.mesh.keys, paths: holder.mesh.paths() });
  world.clock.runUntil(() => link.state === "up", 10_000);
  assert.ok(link.mayUse("echo"));
});

Deno.test("a large credential crosses TCP", () => {
  const world = new RouterWorld();
  const server = world.routed();
  server.tcp.listen({ ip: "0.0.0.0", port: 42424 });

  const link = dialWithToken(world.routed(), server, MAX_CREDENTIAL_BYTES, server.tcp.paths());
  assertEchoed(world, echo(link, 10), 1000);
});

Deno.test("a large credential crosses a router, with loss and a small MTU", () => {
  for (const mtu of [576, 1000, 1500]) {
    const world = new RouterWorld({ mtu });
    const router = world.router();
    const [server, client] = [0, 1].map(() => world.member([router], world.behind("symmetric")));

    world.conditions.loss = 0.05;
    assertEchoed(world, echo(dialWithToken(client, server, MAX_CREDENTIAL_BYTES, []), 10), 10_000);
  }
});

Deno.test("a large credential crosses a router from a guest with a ticket", () => {
  const world = new RouterWorld({ mtu: 1000, loss: 0.05 });
  const server = world.member([world.router()], world.behind("symmetric"));
  const client = world.routed([], world.behind("symmetric"));
  const { paths } = parseLinkUri(server.mesh.invite());

  assertEchoed(world, echo(dialWithToken(client, server, MAX_CREDENTIAL_BYTES, paths), 10), 10_000);
});

Deno.test("a large credential crosses the Tox onion, with loss", () => {
  for (let seed = 1; seed <= 3; seed++) {
    const world = new ToxMeshWorld({ seed });
    const [server, client] = [world.peer(), world.peer()];

    world.network.clock.advance(15_000);
    world.network.conditions.loss = 0.02;

    const link = dialWithToken(client, server, MAX_CREDENTIAL_BYTES, server.tox.paths());
    link.openReliable({ type: "echo" }, { isRepeatable: true });
    world.network.clock.runUntil(() => link.state === "up", 25_000);
  }
});

Deno.test("a peer that joins no pieces gets whole what fitted before, and is not kept waiting for the rest", () => {
  for (const [size, listed] of [[1300, ["uri", "jwt"]], [1301, ["uri"]]] as const) {
    const world = new World();
    const [server, client] = [world.peer(), world.peer()];
    const { cipher } = server.mesh.identities.get("3a");
    const heads = [];

    world.filter = ({ bytes }) => {
      const start = decloakInPlace(world.nacl, bytes, 0, bytes.length);
      heads.push(decodePacket(cipher.openMessage(bytes.subarray(start + 3)).inner).json);
      return false;
    };

    dialWithToken(client, server, size);
    world.clock.advance(10);

    assert.deepEqual(heads.map(({ type }) => type).filter((type) => type !== "piece"), [...listed, "link"]);
    assert.deepEqual(heads.at(-1).with, listed);
  }
});
