import assert from "node:assert/strict";
import { PeerProcesses } from "../../../channels/home/peer_processes.ts";
import { Door } from "../../../channels/home/door.ts";
import { MAX_BORROWED_KEYS } from "../../../transports/tox/borrowed_keys.ts";
import { ToxMeshWorld } from "../../support/tox_mesh_world.ts";
import { assertEchoed, echo } from "../../support/world.ts";

const NAT = { kind: "port-restricted" };
const NO_SIBLINGS = { names: [], handle() {} };

/** The process in one slot has made an invite and crashed, and the one in another runs. */
function homeWithVacantSlot({ vacant, running, ...options }) {
  const world = new ToxMeshWorld();
  const reach = options.isUdpBlocked ? { nat: { kind: "udp-blocked" }, relays: world.bootstrapNodes } : { nat: NAT };
  const away = world.peer({ ...reach, instance: vacant });
  const invite = away.mesh.invite();
  const start = (instance) => world.peer({ ...reach, instance, identity: away.identity, trust: away.trust });

  world.clock.advance(3000);
  away.host.crash();

  const sibling = start(running);
  const client = world.peer(reach);

  new Door(sibling.mesh, NO_SIBLINGS, () => []);
  new PeerProcesses(client.mesh);
  return { world, invite, sibling, client, start };
}

async function linked(world, link): Promise<void> {
  for (let elapsedMs = 0; !link.isReady && elapsedMs < 20_000; elapsedMs += 50) {
    world.clock.advance(50);
    for (let turn = 0; turn < 10; turn++) await undefined;
  }

  assert.ok(link.isReady);
}

Deno.test("an unused invite of a vacant slot leads through Tox to a sibling, and a transfer follows", async () => {
  for (const slots of [{ vacant: 0, running: 1 }, { vacant: 2, running: 0, isUdpBlocked: true }]) {
    const { world, invite, sibling, client } = homeWithVacantSlot(slots);

    sibling.tox.standInFor([slots.vacant]);
    const link = client.dial(invite);

    await linked(world, link);
    assert.equal(link.name, sibling.mesh.name);
    assertEchoed(world, echo(link, 300_000), 15_000);
  }
});

Deno.test("a hashname is looked up at whichever process stands in for the first slot", async () => {
  const { world, sibling, client } = homeWithVacantSlot({ vacant: 0, running: 1 });

  sibling.mesh.admission.allow(client.mesh.hashname);
  sibling.tox.standInFor([0]);
  await linked(world, client.dialHashname(sibling));
});

Deno.test("a key that is given back leads nowhere until its owner returns", async () => {
  const { world, invite, sibling, client, start } = homeWithVacantSlot({ vacant: 0, running: 1 });

  sibling.tox.standInFor([0]);
  world.clock.advance(3000);
  sibling.tox.standInFor([]);

  const link = client.dial(invite);
  world.clock.advance(5000);
  assert.equal(sibling.mesh.links.size, 0);

  const owner = start(0);
  await linked(world, link);
  assert.equal(link.name, owner.mesh.name);
});

Deno.test("a process announces only so many keys of other slots", () => {
  const { tox } = new ToxMeshWorld().peer();
  let count = 0;

  tox.node.onion.announce = () => (count++, { close() {} });
  tox.standInFor(Array.from({ length: 50 }, (_, index) => index + 1));
  assert.equal(count, MAX_BORROWED_KEYS);
});
