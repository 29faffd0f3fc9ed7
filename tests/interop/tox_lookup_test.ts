/** The command line in a private network of 24 stock libtoxcore nodes, from behind real NATs. */

import assert from "node:assert/strict";
import { HASHMESH, listeningPort, ROOT, User } from "../support/cli.ts";
import { LIBTOXCORE_PACKAGES } from "../support/libtoxcore.ts";
import { connect, Namespace } from "../support/namespace.ts";
import { mustRun } from "../support/process.ts";
import { systemTest } from "../support/system.ts";

const INTERNET_IP = "198.18.0.1";
const WEB_SERVER = [
  Deno.execPath(),
  "eval",
  'Deno.serve({ hostname: "127.0.0.1", port: 80 }, () => new Response("x".repeat(1e6)))',
];

/** The internet is one bridge, on which the stock nodes run. Each home is a host behind a NAT of its own. */
async function startInternet(stack: AsyncDisposableStack) {
  const internet = stack.use(await Namespace.create());
  await internet.shell(`ip link add wan type bridge; ip address add ${INTERNET_IP}/24 dev wan; ip link set wan up`);

  const program = [Deno.execPath(), "run", "-A", `${ROOT}tests/support/libtoxcore.ts`, "24", INTERNET_IP];
  const stock = stack.use(internet.start(program, { timeoutMs: 120_000 }));
  let count = 1;

  async function home({ blocksUdp = false } = {}) {
    const number = ++count;
    const [nat, host] = [stack.use(await Namespace.create()), stack.use(await Namespace.create())];

    await connect({ namespace: internet, device: `port${number}` }, {
      namespace: nat,
      address: `198.18.0.${number}/24`,
    });
    await internet.shell(`ip link set port${number} master wan`);
    await connect(
      { namespace: nat, device: "lan", address: `10.0.${number}.1/24` },
      { namespace: host, address: `10.0.${number}.2/24`, gateway: `10.0.${number}.1` },
    );

    await nat.shell(`
      echo 1 > /proc/sys/net/ipv4/ip_forward
      nft -f - <<RULES
        table ip home {
          chain out { type nat hook postrouting priority 100; oifname eth0 masquerade; }
          chain in { type filter hook input priority 0; iifname eth0 drop; }
          chain through { type filter hook forward priority 0; ${blocksUdp ? "meta l4proto udp drop;" : ""} }
        }\nRULES`);

    return { host, outerIp: `198.18.0.${number}` };
  }

  const homes = await Promise.all([home(), home(), home(), home({ blocksUdp: true })]);
  for (const { host } of homes) stack.use(host.start(WEB_SERVER));

  return { homes, ...JSON.parse(await stock.line()) };
}

async function assertForwards(user: User, host: Namespace, args: string[]) {
  await using forward = user.start(["forward", ...args, "0:web"]);
  const url = `http://127.0.0.1:${await listeningPort(forward)}/`;

  assert.equal((await mustRun(["curl", "-sS", "--noproxy", "*", url], { namespace: host })).length, 1e6);
}

systemTest("peers find each other through stock Tox nodes", {
  root: true,
  packages: [...LIBTOXCORE_PACKAGES, "nftables", "curl"],
}, async (test) => {
  await using stack = new AsyncDisposableStack();
  const { homes: [first, second, third, blocked], nodes, relays } = await startInternet(stack);
  const tox = ["--tox-node", nodes[5]];

  await test.step("a hashname reaches a peer that only allows us, directly through both NATs", async () => {
    await using server = new User({ namespace: first.host });
    await using client = new User({ namespace: second.host });
    const hashname = await server.hashname();

    await server.start(["share", "web=80", "--allow", await client.hashname(), ...tox]).line();

    await using ping = client.start(["ping", hashname, "-c", "200", "-i", "0.1", ...tox]);
    assert.match(await ping.line(/direct/), new RegExp(`udp://${first.outerIp}:42424 `));
    await ping.stop();

    await assertForwards(client, second.host, [hashname, ...tox]);
  });

  await test.step("a stranger with the hashname is told why there may be no answer", async () => {
    await using stranger = new User({ namespace: second.host });
    await using other = new User();
    const { code, stderr } = await stranger.run(["ping", await other.hashname(), "--timeout", "1.5", ...tox]);

    assert.equal(code, 1);
    assert.match(stderr, /did not answer through Tox/);
  });

  await test.step("an old invite works after the peer has moved", async () => {
    await using server = new User({ namespace: first.host });
    await using client = new User({ namespace: second.host });

    const before = server.start(["share", "web=80", ...tox]);
    const invite = await before.line();
    await before.stop("SIGKILL");

    await using _after = third.host.start([...HASHMESH, "--home", server.home, "share", "web=80", ...tox]);
    await assertForwards(client, second.host, [invite, ...tox]);
  });

  await test.step("a pairing code links, and leaves a name that relinks without it", async () => {
    await using server = new User({ namespace: first.host });
    await using client = new User({ namespace: second.host });
    const code = await server.start(["share", "web=80", "--code", ...tox]).line();

    await assertForwards(client, second.host, [code, ...tox]);
    await assertForwards(client, second.host, [code.split("-", 2).join("-"), ...tox]);
  });

  await test.step("with UDP blocked, the link goes through a stock relay", async () => {
    await using server = new User({ namespace: blocked.host });
    await using client = new User({ namespace: second.host });
    const invite = await server.start(["share", "web=80", ...tox, "--tox-relay", relays[0]]).line();

    await assertForwards(client, second.host, [invite, ...tox]);
    assert.match((await client.run(["ping", invite, "-c", "1", ...tox])).stdout, / tox relayed/);
  });
});
