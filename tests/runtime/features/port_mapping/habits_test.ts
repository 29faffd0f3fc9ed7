import assert from "node:assert/strict";
import { findUpnp } from "../../../../runtime/features/port_mapping/upnp.ts";
import { systemNetwork } from "../../../../runtime/platform/network.ts";
import { User } from "../../../support/cli.ts";
import { isolatedTest } from "../../../support/namespace.ts";
import { mustRun } from "../../../support/process.ts";
import { OUTER_IP, startUpnpGateway } from "../../../support/upnp_gateway.ts";

const [GATEWAY, FLOATING] = ["10.9.0.1", "10.9.0.254"];
const WANTED = { protocol: "udp", localPort: 42424, outerPort: 42424 };

const onAdd = (rule) => (action, request) => action === "AddPortMapping" && rule(request);
const noRenewal = onAdd(({ isMapped }) => isMapped && 718);

const HABITS = {
  "402 for a lease": { refuse: onAdd(({ lease }) => lease > 0 && 402) },
  "725 for a lease": { refuse: onAdd(({ lease }) => lease > 0 && 725) },
  "729 for a taken port": { refuse: onAdd(({ key }) => key === "UDP 42424" && 729), port: 42425 },
  "the DSL Forum's names": { family: "dslforum-org" },
  "an idle first connection": { idleIp: "198.18.7.7" },
  "bare line feeds": { lineEnd: "\n" },
  "718 for a renewal": { refuse: noRenewal },
  "718 for a renewal, and no list": {
    refuse: (action, request) => action === "GetSpecificPortMappingEntry" ? 401 : noRenewal(action, request),
  },
};

function setUp() {
  return mustRun([
    "sh",
    "-ec",
    `
    ip link add eth0 type veth peer name eth1 && ip link set eth0 up && ip link set eth1 up
    ip address add ${GATEWAY}/24 dev eth0 && ip address add ${FLOATING}/24 dev eth0
    ip route add default via ${GATEWAY}
  `,
  ]);
}

async function map(mapping, routerIp = GATEWAY) {
  const { signal } = new AbortController();
  const device = await findUpnp(await systemNetwork(), routerIp, signal);
  const { ip, port } = await device.map(mapping, 3600, signal);
  return { ip, port };
}

isolatedTest(import.meta, "a port is mapped, and kept at renewal, whatever the gateway's habit", {}, async () => {
  await setUp();

  for (const [name, { port = 42424, ...habits }] of Object.entries(HABITS)) {
    await using gateway = await startUpnpGateway(GATEWAY, habits);

    assert.deepEqual(await map(WANTED), { ip: OUTER_IP, port }, name);
    assert.deepEqual(await map({ ...WANTED, outerPort: port, isHeld: true }), { ip: OUTER_IP, port }, name);
    assert.deepEqual([...gateway.table.keys()], [`UDP ${port}`], name);
  }

  // A neighbour's mapping stays, even on a port that once was ours, and a floating gateway is found.
  await using gateway = await startUpnpGateway(GATEWAY, { refuse: noRenewal });
  gateway.table.set("UDP 42424", { client: "10.9.0.77", port: "42424" });

  assert.equal((await map({ ...WANTED, isHeld: true }, FLOATING)).port, 42425);
  assert.equal(gateway.table.get("UDP 42424").client, "10.9.0.77");
});

isolatedTest(import.meta, "--map-port keeps UDP when TCP is refused, and tells of a carrier's NAT", {}, async () => {
  await setUp();
  await using user = new User();
  await using gateway = await startUpnpGateway(GATEWAY, {
    outerIp: "100.64.0.9",
    refuse: onAdd(({ key }) => key.startsWith("TCP") && 606),
  });

  const share = user.start(["share", "22", "--map-port"]);
  await share.line(/^Mapped udp:\S+ by UPnP\. Cannot map tcp: .* not a public address/, "stderr");
  assert.equal(gateway.table.size, 1);

  await share.stop();
  assert.equal(gateway.table.size, 0);
});
