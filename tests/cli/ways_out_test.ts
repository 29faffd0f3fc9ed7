/** Hosts whose way out is a proxy or NAT64, whose DNS comes late, or which are asked at a second address. */

import assert from "node:assert/strict";
import { User } from "../support/cli.ts";
import { connect, Namespace } from "../support/namespace.ts";
import { eventually, start } from "../support/process.ts";
import { systemTest } from "../support/system.ts";

const SERVER_IP = "198.18.0.2";

/** The client's only neighbour is the middle host, which forwards nothing unless it is told to. */
async function threeHosts(client = { address: "10.9.0.1/24", gateway: "10.9.0.2" }, prefixLength = 24) {
  const stack = new AsyncDisposableStack();
  const [near, middle, far] = (await Promise.all([1, 2, 3].map(Namespace.create))).map((host) => stack.use(host));

  await connect({ namespace: near, ...client }, { namespace: middle, address: `${client.gateway}/${prefixLength}` });
  await connect(
    { namespace: middle, device: "eth1", address: "198.18.0.1/24" },
    { namespace: far, address: `${SERVER_IP}/24`, gateway: "198.18.0.1" },
  );
  await middle.shell("echo 0 >/proc/sys/net/ipv4/ip_forward");

  const server = stack.use(new User({ namespace: far }));
  const hostsFile = `${server.folder}/hosts`;
  Deno.writeTextFileSync(hostsFile, "");
  Deno.writeTextFileSync(`${server.folder}/resolv.conf`, "nameserver 127.0.0.1\n");

  /** Gives a host its own file of names, and no DNS. */
  function withNames(host: Namespace, file: string) {
    const script =
      `mount --bind ${file} /etc/hosts; mount --bind ${server.folder}/resolv.conf /etc/resolv.conf; exec "$@"`;
    return { wrap: (command) => host.wrap(["unshare", "--mount", "sh", "-ec", script, "sh", ...command]) };
  }

  const user = stack.use(new User({ namespace: withNames(near, hostsFile) }));
  const ping = (invite, args = [], env = {}) => user.run(["ping", invite, "-c", "1", ...args], { env });
  const share = (...args) => server.start(["share", "9", "--uses", "99", ...args]).line();

  return {
    near,
    middle,
    far,
    user,
    hostsFile,
    withNames,
    ping,
    share,
    [Symbol.asyncDispose]: () => stack.disposeAsync(),
  };
}

const forward = (host: Namespace) => host.shell("echo 1 >/proc/sys/net/ipv4/ip_forward");

systemTest("a link goes out through tinyproxy and microsocks", {
  root: true,
  packages: ["tinyproxy-bin", "microsocks"],
}, async () => {
  await using hosts = await threeHosts();
  const { middle, user: { folder }, ping, share } = hosts;

  Deno.writeTextFileSync(`${folder}/hosts`, `${SERVER_IP} home.test\n`);
  Deno.writeTextFileSync(`${folder}/proxy.conf`, "Port 3128\nListen 10.9.0.2\nBasicAuth ada secret\n");

  const namespace = hosts.withNames(middle, `${folder}/hosts`);
  await using _http = start(["tinyproxy", "-d", "-c", `${folder}/proxy.conf`], { namespace });
  await using _socks = start(["microsocks", "-i", "10.9.0.2", "-u", "ada", "-P", "se@cret"], { namespace });
  await eventually(async () => (await middle.shell("ss -ltn")).match(/:(3128|1080) /g).length === 2);

  const [tcp, ws] = await Promise.all([share(), share("--listen", `ws://${SERVER_IP}:80`)]);
  const [http, socks] = ["http://ada:secret@10.9.0.2:3128", "socks5://ada:se%40cret@10.9.0.2"];

  assert.match((await ping(tcp, [], { https_proxy: http })).stdout, /tcp:\/\/198/);
  assert.match((await ping(ws, ["--proxy", socks])).stdout, /ws:\/\/198/);

  // Only the proxy knows this name.
  assert.match((await ping(tcp.replace(SERVER_IP, "home.test"), [], { ALL_PROXY: socks })).stdout, /tcp:\/\/home/);

  // With a direct way open, a given proxy is still the only one, and a variable's is not.
  await forward(middle);
  const wrong = "http://ada:wrong@10.9.0.2:3128";
  const { stderr } = await ping(ws, ["--proxy", wrong, "--timeout", "2"]);

  assert.match(stderr, /through the proxy at 10\.9\.0\.2:3128: .*status 40[17]/);
  assert.doesNotMatch(stderr, /wrong/);
  assert.equal((await ping(ws, [], { HTTPS_PROXY: wrong })).code, 0);
  assert.equal((await ping(ws, [], { HTTPS_PROXY: "10.9.0.99:3128" })).code, 0);
});

systemTest(
  "an IPv4 invite works behind NAT64, by UDP and by WebSocket",
  { root: true, packages: ["tayga"] },
  async () => {
    await using hosts = await threeHosts({ address: "2001:db8:1::2/64", gateway: "2001:db8:1::1" }, 64);
    const { middle, user: { folder }, ping, share } = hosts;

    const settings = "tun-device nat64\nipv4-addr 10.64.0.1\nprefix 2001:db8:64::/64\ndynamic-pool 10.64.0.0/24\n";
    Deno.writeTextFileSync(`${folder}/tayga.conf`, settings);
    Deno.writeTextFileSync(hosts.hostsFile, "2001:db8:64:0:c0:0:aa00:0 ipv4only.arpa\n");

    await forward(middle);
    await middle.shell(`
    echo 1 >/proc/sys/net/ipv6/conf/all/forwarding
    /usr/sbin/tayga -c ${folder}/tayga.conf --mktun && ip link set nat64 up
    ip route add 10.64.0.0/24 dev nat64 && ip route add 2001:db8:64::/64 dev nat64
  `);
    await using _tayga = middle.start(["/usr/sbin/tayga", "-c", `${folder}/tayga.conf`, "-d"]);

    for (const scheme of ["udp", "ws"]) {
      const { stdout, stderr } = await ping(await share("--listen", `${scheme}://${SERVER_IP}:80`));
      assert.match(stdout, new RegExp(`${scheme}://`), stderr);
    }
  },
);

systemTest("a name that comes late is waited for, and one that never comes is named", { root: true }, async () => {
  await using hosts = await threeHosts();
  await forward(hosts.middle);

  const invite = (await hosts.share()).replace(SERVER_IP, "home.test");
  assert.match((await hosts.ping(invite, ["--timeout", "1"])).stderr, /Cannot find the host "home.test"/);

  const ping = hosts.user.start(["ping", invite, "-c", "1"]);
  const keyless = hosts.user.start(["ping", "link://fleet.test/", "-c", "1"]);
  await ping.line(/Cannot find the host .* Still trying/, "stderr");
  await keyless.line(/Cannot find the keys .* Still trying/, "stderr");

  Deno.writeTextFileSync(hosts.hostsFile, `${SERVER_IP} home.test\n`);
  assert.equal((await ping.exit()).code, 0);
});

systemTest("a link at a host's second address passes a firewall, with and without libc", {
  root: true,
  packages: ["nftables"],
}, async () => {
  await using hosts = await threeHosts();
  await using portable = new User({ namespace: hosts.far, env: { HASHMESH_WITHOUT: "libc" } });

  await forward(hosts.middle);
  await hosts.far.shell("ip address add 198.18.0.53/24 dev eth0");
  await hosts.middle.shell(`nft 'add table ip wall; add chain ip wall passing { type filter hook forward priority 0; }
    add rule ip wall passing meta l4proto tcp drop; add rule ip wall passing ip saddr ${SERVER_IP} drop'`);

  for (const invite of [await hosts.share(), await portable.start(["share", "9"]).line()]) {
    const { stdout, stderr } = await hosts.ping(invite);
    assert.match(stdout, /udp:\/\/198\.18\.0\.53/, stderr);
  }
});

systemTest("a share that starts before the host has an address waits for it", { root: true }, async () => {
  await using namespace = await Namespace.create();
  await using anywhere = new User({ namespace });
  await using named = new User({ namespace });
  await namespace.shell("ip link add eth0 type veth peer name eth1");

  const shares = [anywhere.start(["share", "9"]), named.start(["share", "9", "--listen", "udp://10.9.0.1:0"])];
  for (const share of shares) await share.line(/no network address yet/, "stderr");

  await namespace.shell("ip link set eth0 up && ip link set eth1 up && ip address add 10.9.0.1/24 dev eth0");
  for (const share of shares) assert.match(await share.line(), /^link:\/\/10\.9\.0\.1/);
});
