import assert from "node:assert/strict";
import { checkOwner } from "../../cli/doctor/home.ts";
import { checkClock } from "../../cli/doctor/machine.ts";
import { User } from "../support/cli.ts";
import { mustRun, run, temporaryFolder } from "../support/process.ts";
import { Internet } from "../support/real_nats.ts";
import { systemTest } from "../support/system.ts";

const NOBODY = 65534;
const DAY_MS = 86_400_000;

/** Gives each finding as `status check finding`, and the problems among them. */
async function doctor(user, args = [], options = {}) {
  const { code, stdout, stderr } = await user.run(["doctor", "--json", ...args], options);
  const findings = stdout.trim().split("\n").map((line) => JSON.parse(line));
  const lines = findings.map(({ status, check, finding }) => `${status} ${check} ${finding}`);
  const problems = lines.filter((line) => line.startsWith("problem"));

  assert.equal(code, problems.length > 0 ? 1 : 0, stderr);
  assert.ok(findings.every(({ status, remedy }) => (status === "problem") === Boolean(remedy)));
  assert.equal(findings.at(-1).check, "clock", stdout + stderr);
  assert.doesNotMatch(stdout, /invite=/);

  return { all: lines.join("\n"), problems: problems.join("\n") };
}

const dropping = (rule) =>
  `nft 'table inet wall { chain input { type filter hook input priority 0; ${rule} drop; }; }'`;

systemTest("doctor on an internet of namespaces", { root: true, packages: ["nftables"] }, async (test) => {
  await using internet = await Internet.create();
  await using users = new AsyncDisposableStack();

  const on = (namespace) => users.use(new User({ namespace }));
  const behind = async (kind) => on(await (await internet.nat(kind)).host());

  const routerHost = await internet.host();
  const router = on(routerHost).start(["router"]);
  const routed = ["--router", await router.line()];

  const [server, guest] = [await behind("port-restricted"), await behind("port-restricted")];
  const invite = await server.start(["share", "22", "--uses", "9", ...routed]).line();

  await test.step("a healthy set-up raises nothing, and each way to the peer is tried", async () => {
    const [near, far] = await Promise.all([doctor(server, routed), doctor(guest, [invite, ...routed])]);

    assert.equal(near.problems + far.problems, "");
    assert.match(near.all, /^ok nat .* keeps one port for all/m);
    assert.match(far.all, /^ok way router \w+ answers/m);
    assert.match(far.all, /^ok way udp:\/\/11\.0\.2\.2:\d+ answers/m);
    assert.match(far.all, /^note way udp:\/\/192\.168\.2\.2:42424 gives no answer/m);
    assert.match(far.all, /^ok clock It agrees with the router at .*, [a-z2-7]{52}/m);
  });

  await test.step("a private address alone and slow back ends are found, and nothing is sent", async () => {
    const nat = await internet.nat("port-restricted");
    await nat.namespace.shell("nft add rule inet filter forward counter");

    // Deno itself would look for a newer version.
    const env = { DENO_NO_UPDATE_CHECK: "1", HASHMESH_WITHOUT: "system-sodium,sodium-native,libc" };
    const { problems } = await doctor(on(await nat.host()), [], { env });

    assert.match(problems, /^problem crypto .*slow.*\nproblem sockets .*slow.*\nproblem address .*private address\.$/);
    assert.match(await nat.namespace.shell("nft list chain inet filter forward"), /counter packets 0 /);
  });

  await test.step("a symmetric NAT, and a network without UDP", async () => {
    const [symmetric, walled] = [await behind("symmetric"), await behind("udp-blocked")];
    const [first, second] = await Promise.all([doctor(symmetric, routed), doctor(walled, routed)]);

    assert.match(first.problems, /^problem nat It is a symmetric NAT.*$/);
    assert.match(second.problems, /^problem port UDP port 42424 is blocked on the way to the router.*$/);
  });

  await test.step("a public machine's port is open until a firewall blocks it", async () => {
    const [host, idleHost] = [await internet.host(), await internet.host()];
    const [user, idle] = [on(host), on(idleHost)];
    await user.start(["share", "22", ...routed]).line();
    await idleHost.shell(dropping("udp dport 42424"));

    const [open, closed] = await Promise.all([doctor(user, routed), doctor(idle)]);

    assert.equal(open.problems, "");
    assert.match(open.all, /^ok port UDP port 42424 is open to the router/m);
    assert.match(closed.problems, /^problem port .* blocked by this machine's firewall\.$/);

    await host.shell(dropping('iifname "wan" ct state new'));
    assert.match((await doctor(user, routed)).problems, /^problem port UDP port 42424 is blocked from outside.*$/);
  });

  await test.step("a wrong clock", async () => {
    const host = await internet.host();
    const user = on(host);
    const script = `${user.folder}/late.js`;
    Deno.writeTextFileSync(script, `const { now } = Date; Date.now = () => now() - ${3 * DAY_MS};`);

    const command = user.command(["doctor", ...routed]).toSpliced(2, 0, "--preload", script);
    assert.match((await run(command, { namespace: host })).stdout, /^problem clock .* 3 days behind the router/m);
  });

  await test.step("a dead router, and the peer behind it", async () => {
    await router.stop();
    const { all, problems } = await doctor(guest, [invite, ...routed, "--timeout", "1"]);

    assert.match(problems, /^problem router Cannot reach the router at 11\.0\.1\.2:42424.*\nproblem peer No answer.*$/);
    assert.match(all, /^note way router \w+ gives no answer/m);
  });
});

systemTest("doctor finds a home with the wrong owner", { root: true }, async () => {
  await using user = new User();
  await user.hashname();
  assert.equal(checkOwner(user.home).status, "ok");

  await mustRun(["chown", "-R", `${NOBODY}`, user.home]);
  assert.equal(checkOwner(user.home).status, "note");

  Deno.chownSync(`${user.home}/identity.json`, 0, 0);
  assert.match((await user.run(["doctor"])).stdout, /^problem owner .*identity\.json \(root\).*chown -R nobody /m);
});

systemTest("doctor tells a user that the home is another's", { root: true }, async () => {
  using folder = temporaryFolder();
  const program = `
    const { checkOwner } = await import(${JSON.stringify(import.meta.resolve("../../cli/doctor/home.ts"))});
    Deno.dlopen("libc.so.6", { setuid: { parameters: ["u32"], result: "i32" } }).symbols.setuid(${NOBODY});
    console.log(checkOwner(${JSON.stringify(folder.path)}).finding);
  `;

  assert.match(await mustRun([Deno.execPath(), "eval", program]), /belongs to root, and you are nobody/);
});

Deno.test("with nobody to ask, a clock is wrong if it is before the home's files, or long ago", () => {
  const now = Date.UTC(2030, 0);
  const files = [{ name: "trust.json", info: { mtime: new Date(now + 2 * DAY_MS) } }];

  assert.equal(checkClock(now, [], []).status, "note");
  assert.equal(checkClock(DAY_MS, [], []).status, "problem");
  assert.match(checkClock(now, [], files).finding, /2 days before trust\.json/);
  assert.equal(checkClock(now, [{ source: "it", aheadMs: 5000 }], files).status, "ok");
});

Deno.test("a router that works is not called silent because the direct way answered first", async () => {
  await using router = new User();
  await using server = new User();
  await using guest = new User();

  const routerUri = await router.start(["router"]).line();
  const invite = await server.start(["share", "22", "--short", "--router", routerUri]).line();

  // Which way answers first is a race, so this is tried more than once.
  for (let run = 0; run < 3; run++) assert.match((await doctor(guest, [invite])).all, /^ok way router \w+ answers/m);
});
