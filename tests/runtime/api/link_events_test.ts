import assert from "node:assert/strict";
import { createTestNetwork } from "hashmesh/testing";
import { openMesh } from "hashmesh";
import { User } from "../../support/cli.ts";
import { eventually, temporaryFolder } from "../../support/process.ts";

function watch(mesh) {
  const events = [];

  mesh.onLink(() => events.push("up"));
  mesh.onLinkDown((_link, reason) => events.push(reason));
  return events;
}

function pair() {
  const network = createTestNetwork({ delayMs: 20 });
  const [server, client] = [network.openMesh(), network.openMesh()];

  async function outage(link, durationMs) {
    network.conditions = { loss: 1 };
    await link.ping().catch(() => {});
    await network.sleep(durationMs);
    assert.equal(link.state, "down");

    network.conditions = { delayMs: 20 };
    await network.sleep(120_000);
    assert.equal(link.state, "up");
  }

  return { network, server, client, outage };
}

for (const durationMs of [60_000, 300_000]) {
  Deno.test(`an outage of ${durationMs / 1000} s is one loss and one return at each end`, async () => {
    const { network, server, client, outage } = pair();
    const events = [watch(server), watch(client)];

    await network.run(async () => outage(await client.link(await server.invite()), durationMs));
    assert.deepEqual(events, [["up", "lost", "up"], ["up", "lost", "up"]]);
  });
}

Deno.test("a program that listens only to onLink hears nothing of an outage that the session outlasts", async () => {
  const { network, server, client, outage } = pair();
  let calls = 0;

  client.onLink(() => calls++);
  await network.run(async () => outage(await client.link(await server.invite()), 60_000));
  assert.equal(calls, 1);
});

for (const closer of ["server", "client"]) {
  Deno.test(`both ends hear once that the ${closer} has closed`, async () => {
    const meshes = pair();
    const { network, server, client } = meshes;
    const events = [watch(server), watch(client)];

    await network.run(async () => {
      await client.link(await server.invite());
      await network.sleep(1000);
      await meshes[closer].close();
      await network.sleep(300_000);
      await Promise.all([server.close(), client.close()]);
    });

    assert.deepEqual(events, [["up", "closed"], ["up", "closed"]]);
  });
}

Deno.test("a link that never came up does not go down, and a stopped handler is not called", async () => {
  const { network, server, client } = pair();
  const events = watch(client);

  client.onLinkDown(() => events.push("stopped"))();
  assert.throws(() => client.onLinkDown("handler"), TypeError);

  await network.run(async () => {
    await assert.rejects(client.link(server.toJSON()), { code: "TIMED_OUT" });
    assert.deepEqual(events, []);
    (await client.link(await server.invite())).close();
  });

  assert.deepEqual(events, ["up", "closed"]);
});

Deno.test("a peer that is killed and comes back has restarted", async () => {
  using folder = temporaryFolder();
  await using guest = new User();
  await using mesh = await openMesh({ home: folder.path, listen: ["udp://127.0.0.1:0"] });

  const events = watch(mesh);
  const args = ["forward", await mesh.invite(), "0:any"];

  const first = guest.start(args);
  await first.line();
  await eventually(() => events.length > 0);
  await first.stop("SIGKILL");
  await guest.start(args).line();

  await eventually(() => events.length >= 3);
  assert.deepEqual(events, ["up", "restarted", "up"]);
});
