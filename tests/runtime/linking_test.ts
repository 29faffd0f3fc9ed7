import assert from "node:assert/strict";
import { watchClosely } from "../../runtime/linking.ts";
import { World } from "../support/world.ts";

Deno.test("a closely watched link is back within 5 s of the peer's restart, however long it was idle", () => {
  for (const idleMs of [100, 76_000, 301_500]) {
    const world = new World();
    const { server, client, link } = world.pair();
    const { clock } = world;
    const stop = watchClosely(link);

    clock.advance(idleMs);
    server.restart();

    const restartedAt = clock.now();
    clock.runUntil(() => server.mesh.links.get(client.mesh.name)?.state === "up");
    assert.ok(clock.now() - restartedAt < 5000, `${clock.now() - restartedAt} ms after ${idleMs} ms`);
    stop();
  }
});
