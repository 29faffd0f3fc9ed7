import assert from "node:assert/strict";
import { Priority } from "../../src/access/grant.ts";
import { MAX_LINKS } from "../../src/mesh/link_table.ts";
import { RouterWorld } from "../support/router_world.ts";
import { assertEchoed, echo, serveEcho } from "../support/world.ts";

Deno.test("an open router that one address has filled still takes its own invited peer, and other members", () => {
  const world = new RouterWorld();
  const router = world.router({ isOpen: true });
  const { links } = router.mesh;
  serveEcho(router.mesh);

  // Twenty thousand handshakes would take too long, so the crowd's links are only entered.
  for (let index = 0; links.size < MAX_LINKS; index++) {
    const link = links.named({ hashname: `crowd ${index}`, name: `crowd ${index}` });

    Object.defineProperty(link.access, "priority", { value: Priority.anonymous });
    links.rank(link, "one address");
  }

  assert.equal(links.makeRoomFor("more", { priority: Priority.anonymous, source: "one address" }), false);
  assert.equal(links.makeRoomFor("guest", { priority: Priority.lowest, source: "elsewhere" }), false);

  assertEchoed(world, echo(world.peer().dial(router.mesh.invite({ services: ["ssh"] })), 10), 1000);
  world.member([router]);
  assert.equal(links.size, MAX_LINKS);
});
