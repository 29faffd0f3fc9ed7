import assert from "node:assert/strict";
import { openMesh } from "../../mod.ts";
import { User } from "../support/cli.ts";
import { connect, isolatedTest, Namespace } from "../support/namespace.ts";
import { eventually, mustRun, temporaryFolder } from "../support/process.ts";
import { systemTest } from "../support/system.ts";
import { installTelehashJs, StockPeer } from "../support/telehash_js.ts";

await installTelehashJs();

systemTest("a neighbour is found by its hashname alone, and being found admits nobody", { root: true }, async () => {
  await using left = await Namespace.create();
  await using right = await Namespace.create();
  await connect({ namespace: left, address: "10.9.0.1/24" }, { namespace: right, address: "10.9.0.2/24" });

  await using server = new User({ namespace: left });
  await using quiet = new User({ namespace: left });
  await using friend = new User({ namespace: right });
  await using stranger = new User({ namespace: right });

  const [hashname, friendName] = await Promise.all([server.hashname(), friend.hashname()]);
  await server.start(["share", "22", "--discover", "--allow", friendName]).line();
  await quiet.start(["share", "22"]).line();

  const listing = stranger.start(["discover", "--wait", "60"]);
  assert.equal(await listing.line(), `${hashname}  udp://10.9.0.1:42424`);

  const [found, refused] = await Promise.all([
    friend.run(["ping", "-c", "1", "--discover", hashname]),
    stranger.run(["ping", "-c", "1", "--discover", hashname, "--timeout", "2"]),
  ]);

  assert.match(found.stdout, /udp:\/\/10\.9\.0\.1:42424 direct/);
  assert.deepEqual([refused.code, refused.stdout], [1, ""]);

  // Neither the command without --discover nor those that only dial have announced themselves.
  assert.equal((await listing.stop()).stdout, `${hashname}  udp://10.9.0.1:42424\n`);
});

isolatedTest(import.meta, "mesh.discover hears telehash-js, and telehash-js hears it", {}, async () => {
  await using there = await Namespace.create();
  const here = { pid: Deno.pid, shell: (script) => mustRun(["sh", "-ec", script]) };

  await connect(
    { namespace: here, address: "10.9.0.1/24", gateway: "10.9.0.2" },
    { namespace: there, address: "10.9.0.2/24", gateway: "10.9.0.1" },
  );

  using home = temporaryFolder();
  await using mesh = await openMesh({ home: home.path });
  await using stock = await StockPeer.start({ namespace: there, ip: "0.0.0.0" });

  const heard = [];
  mesh.onDiscover((peer) => heard.push(peer));
  await Promise.all([mesh.discover(), mesh.discover(false), mesh.discover()]);
  await stock.call("discover");

  const peer = await eventually(() => heard[0]);
  assert.deepEqual(peer, { hashname: stock.hashname, keys: stock.json.keys, paths: stock.json.paths });
  assert.deepEqual(mesh.links, []);

  // telehash-js dials whomever it hears. Turning discovery on again announces at once.
  mesh.allow(stock.hashname);
  await mesh.discover(false);
  await mesh.discover();
  assert.ok(await (await eventually(() => mesh.links[0])).ping() > 0);
});

Deno.test("discovery is refused where nothing listens beyond loopback", async () => {
  await using user = new User();
  const { code, stderr } = await user.run(["share", "22", "--discover"]);

  assert.equal(code, 1);
  assert.match(stderr, /Cannot discover: .* Check --listen/);
});
