import assert from "node:assert/strict";
import { once } from "node:events";
import { cpSync } from "node:fs";
import { openMesh } from "../../mod.ts";
import { formatLinkUri } from "../../src/wire/uri.ts";
import { listeningPort, User } from "../support/cli.ts";
import { eventually } from "../support/process.ts";
import { checkOutRelease } from "../support/release.ts";
import { ticketUriOf } from "../support/router_world.ts";
import { systemTest } from "../support/system.ts";
import { dial, echoes, startService, startTunnel } from "../support/tunnel.ts";

const QUICKLY = ["--timeout", "1.5"];

async function isServed(user, peer, ...options) {
  return (await user.run(["pipe", peer, "echo", ...options], { input: "hello" })).stdout === "hello";
}

async function peersOf(user) {
  const { stdout } = await user.run(["peers", "--json"]);
  return stdout.split("\n").filter(Boolean).map((line) => JSON.parse(line));
}

async function ticketWorks(invite) {
  await using stranger = new User();
  return (await stranger.run(["ping", "-c1", ticketUriOf(invite), "--timeout", "3"])).code === 0;
}

/** The invite with the way through the router alone. */
function relayed(invite) {
  return invite.replace(/^link:\/\/[^/]*/, "link://");
}

systemTest(
  "a revocation takes hold while the peer's connections use up the descriptors",
  { packages: ["util-linux"] },
  async () => {
    await using service = await startService();
    await using server = new User();
    await using guest = new User();

    const limited = { namespace: { wrap: (command) => ["prlimit", "--nofile=100:100", ...command] } };
    const share = server.start(["share", `echo=${service.port}`], limited);
    const invite = await share.line();
    const port = await listeningPort(guest.start(["forward", invite, "0:echo"]));

    const sockets = Array.from({ length: 120 }, () => dial(port).on("error", () => {}).resume());
    await eventually(() => [...Deno.readDirSync(`/proc/${share.pid}/fd`)].length >= 100);

    const { code, stderr } = await server.run(["revoke", await guest.hashname()]);
    assert.equal(code, 0, stderr);

    await eventually(() => sockets.every(({ closed }) => closed));
    assert.equal(await isServed(guest, invite, ...QUICKLY), false);
  },
);

Deno.test("while the trust file is damaged, open connections go on and no new one is served", async () => {
  await using service = await startService();
  await using tunnel = await startTunnel(service.port);
  const file = `${tunnel.server.home}/trust.json`;
  const open = dial(tunnel.port);

  await once(open.write("a") && open, "data");

  const whole = Deno.readFileSync(file);
  Deno.writeTextFileSync(file, "{");
  await tunnel.share.line(/is damaged.*no new connection is served/, "stderr");

  await assert.rejects(echoes(tunnel.port));
  await tunnel.forward.line(/cannot read its list of grants/, "stderr");
  await once(open.write("b") && open, "data");
  open.destroy();

  Deno.writeFileSync(file, whole);
  await tunnel.share.line(/can be read again/, "stderr");
  assert.ok(await echoes(tunnel.port));
});

Deno.test("revoke fails while a running command has not applied it, which that does once it can", async () => {
  await using service = await startService();
  await using tunnel = await startTunnel(service.port);

  assert.ok(await echoes(tunnel.port));
  tunnel.share.signal("SIGSTOP");

  const { code, stdout, stderr } = await tunnel.server.run(["revoke", await tunnel.client.hashname()]);

  assert.deepEqual([code, stdout], [1, ""]);
  assert.match(stderr, /is stored, but 1 of the running commands did not confirm/);

  tunnel.share.signal("SIGCONT");
  await tunnel.share.line(/has ended/, "stderr");
});

Deno.test("revoke finds an invite by its secret in every form, also once it is used up", async () => {
  await using service = await startService();
  await using router = new User();
  await using server = new User();
  await using guest = new User();

  const routerInvite = await router.start(["router"]).line();
  const share = (...options) => server.start(["share", `echo=${service.port}`, "--router", routerInvite, ...options]);

  const forms = [
    [["--router-uri"], (uri) => uri],
    [["--router-uri"], (uri) => uri.replace(/\.\w+$/, "")],
    [["--ciphers", "1a,3a"], (uri) => uri],
    [[], (uri) => new URL(uri).searchParams.get("invite").toUpperCase()],
    [["--code"], (code) => code],
  ];

  for (const [options, formOf] of forms) {
    const sharing = share(...options);
    const invite = await sharing.line();
    const meeting = options.includes("--code") ? ["--router", routerInvite] : [];
    assert.ok(await isServed(guest, invite, ...meeting));

    const { code, stdout } = await server.run(["revoke", formOf(invite)]);
    assert.deepEqual([code, stdout], [0, `${await guest.hashname()}  revoked\n`], options.join(" "));

    // A second time it is unknown, and is not mistaken for the router or for a peer.
    assert.equal((await server.run(["revoke", formOf(invite)])).code, 1);
    await sharing.stop();
  }

  assert.deepEqual((await peersOf(server)).filter(({ state }) => state === "revoked").length, 1);
});

Deno.test("peers shows who is allowed, also when a restart lets a revoked peer in again", async () => {
  await using service = await startService();
  await using server = new User();
  await using laptop = new User();

  const hashname = await laptop.hashname();
  const args = ["share", `echo=${service.port}`, "--allow", hashname];
  const shown = async () => (await peersOf(server)).map(({ state, services, sources }) => [state, services, sources]);

  const first = server.start(args);
  const uri = (await first.line()).replace(/&invite=.*/, "");
  assert.deepEqual(await shown(), [["admitted", ["echo"], ["allow"]]]);

  assert.match((await server.run(["revoke", hashname])).stderr, /^The running share allows .* next start/);
  assert.deepEqual([await shown(), await isServed(laptop, uri, ...QUICKLY)], [[["revoked", [], []]], false]);

  await first.stop();
  const second = server.start(args);
  await second.line();
  await second.line(/was revoked, and --allow lets it in again/, "stderr");
  assert.deepEqual([await shown(), await isServed(laptop, uri)], [[["admitted", ["echo"], ["allow"]]], true]);
});

Deno.test("a copy of a home, even one made while its commands were linked, reaches none of its services", async () => {
  await using service = await startService();
  await using server = new User();
  await using thief = new User();

  const uri = (await server.start(["share", `echo=${service.port}`]).line()).replace(/&invite=.*/, "");
  assert.ok(await echoes(await listeningPort(server.start(["forward", uri, "0:echo"]))));

  cpSync(server.home, thief.home, { recursive: true });
  assert.equal(await isServed(thief, uri, ...QUICKLY), false);
});

Deno.test("a library's invite grants nothing that a command on the same home shares", async () => {
  await using service = await startService();
  await using server = new User();
  await using guest = new User();

  const uri = (await server.start(["share", `echo=${service.port}`]).line()).replace(/&invite=.*/, "");
  await using mesh = await openMesh({ home: server.home, listen: ["udp://127.0.0.1:0"] });
  mesh.onRequest(() => new Response("from the library"));

  assert.equal((await guest.run(["fetch", await mesh.invite(), "/"])).stdout, "from the library");
  assert.match((await guest.run(["pipe", uri, "echo"])).stderr, /no service "echo" is shared with you/);
});

Deno.test("no public output holds a ticket, and a further invite has one of its own", async () => {
  await using router = new User();
  await using server = new User();

  const invite = await server.start(["share", "9", "--router", await router.start(["router"]).line()]).line();
  const further = (await server.run(["invite"])).stdout.trim();

  for (const args of [["id", "--json"], ["id", "--jwk"], ["status", "--json"], ["peers", "--json"]]) {
    assert.doesNotMatch((await server.run(args)).stdout, /sid=/);
  }

  assert.ok(await ticketWorks(further));
  assert.equal((await server.run(["revoke", further])).code, 0);
  assert.deepEqual(await Promise.all([invite, further].map(ticketWorks)), [true, false]);
});

Deno.test("after an upgrade, the release's ticket works until the last grant from before has ended", async () => {
  using release = await checkOutRelease();
  await using service = await startService();
  await using router = new User();
  await using server = new User();
  await using guest = new User();
  await using newcomer = new User();

  let routing = release.start(router, ["router"]);
  const args = ["share", `echo=${service.port}`, "--router", await routing.line()];
  let sharing = release.start(server, args);
  const invite = relayed(await sharing.line());

  const isReleasedGuestServed = async (uri) => (await release.run(guest, ["pipe", uri, "echo"], "hi")).stdout === "hi";
  assert.ok(await isReleasedGuestServed(invite));

  // The sharer is upgraded first, and its new invites work through the released router.
  await sharing.stop();
  sharing = server.start(args);
  const between = relayed(await sharing.line());
  assert.deepEqual([await isReleasedGuestServed(invite), await isServed(newcomer, between)], [true, true]);
  assert.doesNotMatch((await server.run(["id", "--json"])).stdout, /sid=/);

  await Promise.all([routing.stop(), sharing.stop()]);
  await (routing = router.start(["router"])).line();
  const after = relayed(await server.start(args).line());

  assert.notEqual(ticketUriOf(after), ticketUriOf(invite));
  assert.equal((await server.run(["revoke", between])).code, 0);
  assert.ok(await isReleasedGuestServed(invite));

  assert.equal((await server.run(["revoke", await guest.hashname()])).code, 0);
  assert.equal(await ticketWorks(invite), false);
  assert.ok(await isReleasedGuestServed(after));
});

Deno.test("revoke takes a bare secret from a variable, and does not repeat one that it does not know", async () => {
  await using server = new User();

  const secret = new URL((await server.run(["invite"])).stdout).searchParams.get("invite");
  const revoke = () => server.run(["revoke", "env:SECRET"], { env: { SECRET: secret } });
  assert.match((await revoke()).stderr, /is withdrawn/);

  const { code, stderr } = await revoke();
  assert.deepEqual([code, /no such invite/.test(stderr), stderr.includes(secret)], [1, true, false]);
});

Deno.test("revoke on another home than the invite's says that the invite stays open", async () => {
  await using service = await startService();
  await using tunnel = await startTunnel(service.port);
  await using elsewhere = new User();

  const invite = (await tunnel.server.run(["invite"])).stdout.trim();
  const { code, stdout, stderr } = await elsewhere.run(["revoke", invite]);

  assert.deepEqual([code, stdout], [1, ""]);
  assert.match(stderr, /was not made in .* stays open/);
  assert.match((await tunnel.client.run(["revoke", invite])).stderr, /Only its home can withdraw it/);
});

Deno.test("revoke takes the URI of a board behind this home's gateway, and of no other's", async () => {
  await using gateway = new User();
  await using elsewhere = new User();

  const { keys } = JSON.parse((await gateway.run(["id", "--json"])).stdout);
  const paths = [{ type: "gateway", keys, paths: [], ticket: "a".repeat(26), baud: 115200 }];
  const uri = formatLinkUri({ keys: { "3a": new Uint8Array(32).fill(7) }, paths, secret: new Uint8Array(16) });

  assert.match((await gateway.run(["revoke", uri])).stderr, /^The board's URI has ended/);
  assert.equal((await elsewhere.run(["revoke", uri])).code, 1);
});

Deno.test("moving the trust file away does not give a revoked peer its allowance back", async () => {
  await using service = await startService();
  await using server = new User();
  await using laptop = new User();

  const hashname = await laptop.hashname();
  const invite = await server.start(["share", `echo=${service.port}`, "--allow", hashname]).line();

  assert.equal((await server.run(["revoke", hashname])).code, 0);
  Deno.removeSync(`${server.home}/trust.json`);
  assert.deepEqual([await peersOf(server), await isServed(laptop, invite, ...QUICKLY)], [[], false]);
});

Deno.test("peers names a waiting pipe as a way in", async () => {
  await using user = new User();

  await user.start(["pipe"]).line(/Waiting/, "stderr");
  assert.match((await user.run(["peers"])).stderr, /The running pipe also admits whoever first uses its invite/);
});

systemTest("what root writes in another user's home belongs to that user", { root: true }, async () => {
  await using service = new User();
  await using guest = new User();

  const nobody = 65534;
  await service.hashname();
  Deno.chownSync(service.home, nobody, nobody);

  assert.equal((await service.run(["revoke", await guest.hashname()])).code, 0);
  assert.deepEqual(["trust.json", "lock"].map((name) => Deno.statSync(`${service.home}/${name}`).uid), [
    nobody,
    nobody,
  ]);
});
