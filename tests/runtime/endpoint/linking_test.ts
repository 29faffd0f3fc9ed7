import assert from "node:assert/strict";
import { notFoundError, watchClosely } from "../../../runtime/endpoint/linking.ts";
import { World } from "../../support/world.ts";

Deno.test("a closely watched link is back within 10 s of the peer's restart, however long it was idle", () => {
  for (const idleMs of [100, 76_000, 301_500]) {
    const world = new World();
    const { server, client, link } = world.pair();
    const { clock } = world;
    const stop = watchClosely(link);

    clock.advance(idleMs);
    server.restart();

    const restartedAt = clock.now();
    clock.runUntil(() => server.mesh.links.get(client.mesh.name)?.state === "up");
    assert.ok(clock.now() - restartedAt < 10_000, `${clock.now() - restartedAt} ms after ${idleMs} ms`);
    stop();
  }
});

Deno.test("a look-up is suggested only if none was made", () => {
  const { client } = new World().pair();
  const target = { hashname: new World({ seed: 2 }).peer().mesh.hashname, keys: {}, paths: [] };
  const link = client.mesh.link(target);

  assert.match(notFoundError(link, target, []).message, /look it up through --router/);
  assert.doesNotMatch(notFoundError(link, target, ["The router answers."]).message, /--router/);
});
