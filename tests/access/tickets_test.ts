import assert from "node:assert/strict";
import { decodeMembers } from "../../channels/peer/members.ts";
import { TICKETS_CHANNEL_TYPE } from "../../channels/peer/protocol.ts";
import { MAX_TICKETS, ticketOf } from "../../src/access/tickets.ts";
import { MAX_UNGRANTED_LINKS } from "../../src/mesh/link_table.ts";
import { encodePacket } from "../../src/wire/lob.ts";
import { parameterOf } from "../../src/wire/uri.ts";
import { RouterWorld, ticketUriOf } from "../support/router_world.ts";
import { assertEchoed, echo } from "../support/world.ts";

function scene() {
  const world = new RouterWorld();
  const router = world.router();
  const server = world.member([router], world.behind("symmetric"));

  /** Whether the invite's ticket, by itself, links a stranger to the router. */
  function ticketWorks(invite) {
    world.clock.advance(2000);

    const stranger = world.peer();
    const link = stranger.dial(ticketUriOf(invite));
    world.clock.advance(500);

    const { isReady } = link;
    stranger.mesh.close();
    return isReady;
  }

  function guestBy(invite) {
    const guest = world.routed([], world.behind("symmetric"));
    assertEchoed(world, echo(guest.dial(invite), 10), 5000);
    return guest;
  }

  return { world, router, server, ticketWorks, guestBy };
}

const secretOf = (invite) => parameterOf(invite, "invite");

Deno.test("each invite has its own ticket, which lasts while it is open or somebody holds a grant by it", () => {
  const { world, router, server, ticketWorks, guestBy } = scene();
  const [used, unused] = [1, 2].map(() => server.mesh.invite({ expiresInMs: 60_000 }));
  const guest = guestBy(used);

  assert.notEqual(ticketUriOf(used), ticketUriOf(unused));
  assert.deepEqual([used, unused].map(ticketWorks), [true, true]);

  world.clock.advance(60_000);
  for (const peer of [router, server]) peer.restart();
  assert.deepEqual([used, unused].map(ticketWorks), [true, false]);

  server.mesh.admission.revoke(guest.mesh.hashname);
  assert.equal(ticketWorks(used), false);
  assert.equal(router.mesh.links.has(guest.mesh.name), false);

  // Letting the peer back by another invite does not revive the first.
  assertEchoed(world, echo(guest.dial(server.mesh.invite()), 10), 10_000);
  assert.equal(ticketWorks(used), false);
});

Deno.test("a ticket ends when its invite expires unused or is withdrawn, and its guests are cut off", () => {
  const { world, router, server, ticketWorks } = scene();
  const invites = [server.mesh.invite({ expiresInMs: 30_000 }), server.mesh.invite()];
  world.clock.advance(100);

  const links = invites.map((invite) => world.peer().dial(ticketUriOf(invite)));
  world.clock.advance(29_000);
  assert.equal(router.router.guestCount, 2);

  world.clock.advance(3000);
  assert.deepEqual(links.map(({ isReady }) => isReady), [false, true]);

  server.mesh.admission.withdrawInvite(secretOf(invites[1]));
  assert.deepEqual([...invites.map(ticketWorks), router.router.guestCount], [false, false, 0]);
});

Deno.test("the guest of two members keeps its way to one when the other revokes it", () => {
  const { world, router, server, guestBy } = scene();
  const other = world.member([router], world.behind("symmetric"));
  const guest = guestBy(server.mesh.invite());
  const link = guest.dial(other.mesh.invite());
  const atRouter = router.mesh.links.get(guest.mesh.name);

  assertEchoed(world, echo(link, 10));
  server.mesh.admission.revoke(guest.mesh.hashname);
  world.clock.advance(5000);

  assert.ok(!atRouter.isClosed);
  assertEchoed(world, echo(link, 10), 500);
});

Deno.test("the guest of two members has no way left to the one that revoked it", () => {
  const { world, router, server, guestBy } = scene();
  const other = world.member([router], world.behind("symmetric"));
  const guest = guestBy(server.mesh.invite());
  const loyal = guestBy(server.mesh.invite());

  assertEchoed(world, echo(guest.dial(other.mesh.invite()), 10));

  server.mesh.admission.revoke(guest.mesh.hashname);
  world.clock.advance(5000);

  function isPassedOn({ mesh }) {
    const before = router.router.introductions;

    mesh.links.get(router.mesh.name).notify({ type: "peer", peer: server.mesh.name }, encodePacket({ type: "link" }));
    world.clock.advance(500);
    return router.router.introductions > before;
  }

  assert.deepEqual([guest, loyal].map(isPassedOn), [false, true]);
});

Deno.test("a copy of the router's home that became a member loses its tickets when it is revoked", () => {
  const { world, router, ticketWorks } = scene();
  const copy = world.member([router], { identity: router.options.identity, instance: 1 });
  const invite = copy.mesh.invite();
  assert.equal(ticketWorks(invite), true);

  router.mesh.admission.revoke(copy.mesh.hashname);
  assert.equal(ticketWorks(invite), false);
});

Deno.test("an endpoint's own paths hold no ticket, and a seed gives another member another ticket", () => {
  const { server } = scene();

  server.mesh.invite();
  assert.doesNotMatch(JSON.stringify(server.mesh.paths()), /sid=/);
  assert.notEqual(ticketOf("seed", "one"), ticketOf("seed", "other"));
});

Deno.test("an invite from before the router first answered works, and its ticket ends too", () => {
  const world = new RouterWorld();
  const server = world.routed([world.router()], world.behind("symmetric"));
  const invite = server.mesh.invite();
  const guest = world.routed([], world.behind("symmetric"));

  assertEchoed(world, echo(guest.dial(invite), 10), 5000);
  assert.notEqual(ticketUriOf(server.mesh.invite()), ticketUriOf(invite));

  server.mesh.admission.revoke(guest.mesh.hashname);
  world.clock.advance(5000);
  assert.equal(guest.routers.all.values().next().value.link.isReady, false);
});

Deno.test("more invites than a router keeps tickets for all lead through it", () => {
  const { world, server, guestBy } = scene();
  const invites = Array.from({ length: MAX_TICKETS + 10 }, () => server.mesh.invite());

  world.clock.advance(5000);
  for (const index of [0, 800, 950, MAX_TICKETS + 9]) guestBy(invites[index]);
});

Deno.test("a guest cannot list tickets, and a member cannot list too many", () => {
  const { world, server, guestBy } = scene();
  const [toRouter] = guestBy(server.mesh.invite()).routers.all.values();
  const channels = [toRouter, server.routers.defaults[0]].map(({ link }) =>
    link.openReliable({ type: TICKETS_CHANNEL_TYPE })
  );

  channels[1].write(new Uint8Array(16 * MAX_TICKETS + 16));
  world.clock.advance(2000);

  assert.equal(channels[0].error?.code, "REFUSED");
  assert.match(channels[1].error.message, /at most 1024 tickets/);
});

Deno.test("a peer that is granted another service of the router's cannot list tickets", () => {
  const { world, router } = scene();
  const channel = world.link(world.peer(), router, { services: ["ssh"] }).openReliable({ type: TICKETS_CHANNEL_TYPE });

  world.clock.advance(2000);
  assert.match(channel.error.message, /no member/);
});

Deno.test("whoever still has a live ticket cannot crowd an admitted guest out of the router", () => {
  const { world, router, server, guestBy } = scene();
  const invite = server.mesh.invite({ uses: 2 });
  const [former, colleague] = [guestBy(invite), guestBy(invite)];
  const atRouter = router.mesh.links.get(colleague.mesh.name);

  server.mesh.admission.revoke(former.mesh.hashname);
  former.mesh.close();

  // One crowd comes from many addresses, and the other from one.
  const host = world.host();
  const crowd = (count, options) => {
    for (let index = 0; index < count; index++) {
      world.peer(options(index)).dial(ticketUriOf(invite));
      world.clock.advance(1);
    }
  };

  crowd(100, () => ({}));
  const firstComers = [...router.mesh.links.values()];
  crowd(MAX_UNGRANTED_LINKS, (index) => ({ host, port: 10_000 + index }));
  world.clock.advance(100);

  assert.equal(router.mesh.links.size, MAX_UNGRANTED_LINKS + 2);
  assert.ok(!atRouter.isClosed && firstComers.every(({ isClosed }) => !isClosed));

  colleague.mesh.close();
  world.clock.advance(100);
  colleague.restart();
  assertEchoed(world, echo(colleague.dial(invite), 10), 3000);
});

Deno.test("a member's one ticket, as version 0.1 stored it, is read as a list", () => {
  const { server } = scene();
  const { name } = server.mesh;
  const [member] = decodeMembers([{ hashname: name, name, ticket: "abc", cipherSetId: "3a", key: "aa" }]);

  assert.deepEqual(member.tickets, ["abc"]);
});
