import assert from "node:assert/strict";
import { User } from "../../../support/cli.ts";
import { eventually } from "../../../support/process.ts";
import { Internet, type RealNat } from "../../../support/real_nats.ts";
import { systemTest } from "../../../support/system.ts";

const NEEDS = { packages: ["miniupnpd-nftables", "nftables"], root: true };

async function startGateway({ namespace }: RealNat, folder: string, settings: string[]) {
  const lines = ["ext_ifname=wan", "listening_ip=lan", "secure_mode=yes", "uuid=5f0e2c1a-7b3d-4e8f-9a6b-0c1d2e3f4a5b"];
  await Deno.writeTextFile(`${folder}/upnp.conf`, [...lines, ...settings, ""].join("\n"));

  const daemon = namespace.start(["miniupnpd", "-d", "-f", `${folder}/upnp.conf`, "-P", `${folder}/upnp.pid`]);
  await eventually(async () => /:(1900|5351) /.test(await namespace.shell("ss -lun")));
  return daemon;
}

const GATEWAYS = {
  "NAT-PMP": ["enable_natpmp=yes", "enable_upnp=no"],
  "UPnP": ["enable_natpmp=no", "enable_upnp=yes"],
};

for (const [protocol, settings] of Object.entries(GATEWAYS)) {
  systemTest(`--map-port opens a NAT by ${protocol} on miniupnpd, and closes it again`, NEEDS, async () => {
    await using internet = await Internet.create();
    const nat = await internet.nat("symmetric");
    await using server = new User({ namespace: await nat.host() });
    await using neighbour = new User({ namespace: await nat.host() });
    await using client = new User({ namespace: await internet.host() });
    await using _gateway = await startGateway(nat, server.folder, settings);

    // Both want port 42424 outside, and only the first can have it.
    for (const user of [server, neighbour]) {
      const share = user.start(["share", "22", "--map-port"]);
      const invite = await share.line();
      const [, udpPort] =
        new RegExp(`Mapped udp://${nat.outerIp}:(\\d+) and tcp://\\S+ by ${protocol}`).exec(share.stderr) ??
          assert.fail(share.stderr);

      const ping = await client.run(["ping", invite, "-c", "2", "-i", "0.2"]);
      assert.equal(udpPort === "42424", user === server);
      assert.match(ping.stdout, new RegExp(`udp://${nat.outerIp}:${udpPort} direct`), ping.stderr);
      if (user === server) continue;

      const rules = () => nat.namespace.shell("nft list chain inet filter prerouting_miniupnpd");
      assert.match(await rules(), /192\.168\.1\.3/);
      assert.equal((await share.stop()).code, 0);
      assert.doesNotMatch(await rules(), /192\.168\.1\.3/);
    }
  });
}

systemTest("--map-port with no gateway says so, and shares all the same", NEEDS, async () => {
  await using internet = await Internet.create();
  await using user = new User({ namespace: await (await internet.nat("symmetric")).host() });

  const share = user.start(["share", "22", "--map-port"]);
  assert.match(await share.line(), /^link:/);
  await share.line(/Cannot map a port: no gateway answers/, "stderr");
});
