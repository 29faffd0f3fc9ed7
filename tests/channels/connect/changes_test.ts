/** One connection, while the network changes under it. */

import assert from "node:assert/strict";
import type { CoreLink } from "../../../src/link/link.ts";
import { isDirect, RouterWorld } from "../../support/router_world.ts";
import { assertEchoed, echo, pattern } from "../../support/world.ts";

const MAX_PAUSE_MS = 5000;

/** Writes to an echo at a steady pace, checks every byte that returns, and notes the longest wait for one. */
class Conversation {
  #written = 0;
  #received = 0;
  #waitingSince: number | undefined;
  #longestMs = 0;
  #error: Error | undefined;
  readonly #channel;

  constructor(readonly world: RouterWorld, link: CoreLink) {
    const channel = this.#channel = link.openReliable({ type: "echo" });
    channel.onClose = (error) => this.#error = error ?? new Error("The channel closed");

    channel.onReadable = () => {
      for (let delivery; (delivery = channel.read());) {
        for (const byte of delivery.bytes) assert.equal(byte, pattern(this.#received++, 1)[0]);
        channel.consume(delivery);
      }

      this.#longestMs = Math.max(this.#longestMs, world.clock.now() - this.#waitingSince!);
      this.#waitingSince = this.#received < this.#written ? world.clock.now() : undefined;
    };
  }

  /** Talks for this long, waits for the rest of the echo, and gives the longest pause. */
  talk(durationMs: number): number {
    const { clock } = this.world;
    this.#longestMs = 0;

    for (let elapsed = 0; elapsed < durationMs; elapsed += 200) {
      const bytes = pattern(this.#written, Math.min(3000, this.#channel.room));
      this.#channel.write(bytes);
      this.#written += bytes.length;
      this.#waitingSince ??= clock.now();
      clock.advance(200);
    }

    clock.runUntil(() => this.#received === this.#written || this.#error !== undefined, 60_000);
    assert.ifError(this.#error);
    return this.#longestMs;
  }
}

type Scene = ReturnType<RouterWorld["trio"]> & { world: RouterWorld };

function cutDirect({ world, router }: Scene) {
  world.filter = ({ sender, to }) => sender === router.host || to.ip === router.host.ip;
}

const CHANGES: Record<string, (scene: Scene) => void> = {
  "the dialler's address changes": ({ world, client }) =>
    world.move(client.host, { nat: world.nat(client.host.nat!.options) }),
  "the sharer's address changes": ({ world, server }) =>
    world.move(server.host, { nat: world.nat(server.host.nat!.options) }),
  "the dialler's NAT mapping expires": ({ client }) => client.host.nat!.forgetMappings(),
  "the sharer's NAT mapping expires": ({ server }) => server.host.nat!.forgetMappings(),
  "both NAT mappings expire": ({ client, server }) =>
    [client, server].forEach(({ host }) => host.nat!.forgetMappings()),
  "the direct path is cut": cutDirect,
  "the router is killed and starts again": ({ router }) => router.restart(),
  "the router stops, and starts a second later": ({ world, router }) => {
    router.mesh.close();
    world.clock.after(1000, () => router.start());
  },
  "large datagrams begin to vanish": ({ world }) => void (world.conditions.mtu = 1000),
  "the direct path is cut after the router has restarted": (scene) => {
    scene.router.restart();
    cutDirect(scene);
  },
};

for (const kind of ["port-restricted", "symmetric", "udp-blocked"] as const) {
  for (const [change, happen] of Object.entries(CHANGES)) {
    Deno.test(`behind ${kind} NATs, a connection pauses under 5 s when ${change}`, () => {
      for (const [seed, idleMs] of [[1, 0], [3, 10_400]]) {
        const world = new RouterWorld({ seed });
        const scene = { world, ...world.trio(kind) };
        const conversation = new Conversation(world, scene.link);

        conversation.talk(2000);
        world.clock.advance(idleMs);
        happen(scene);

        const pauseMs = conversation.talk(8000);
        assert.ok(pauseMs < MAX_PAUSE_MS, `paused for ${pauseMs} ms with seed ${seed}`);
        if (kind === "port-restricted") assert.equal(isDirect(scene.link), !change.includes("cut"));
      }
    });
  }

  Deno.test(`behind ${kind} NATs, a connection survives a 60 s outage`, () => {
    const world = new RouterWorld();
    const { link } = world.trio(kind);
    const conversation = new Conversation(world, link);

    conversation.talk(2000);
    world.filter = () => false;
    world.clock.after(60_000, () => world.filter = () => true);

    const pauseMs = conversation.talk(70_000);
    assert.ok(pauseMs > 59_000 && pauseMs < 60_000 + MAX_PAUSE_MS, `paused for ${pauseMs} ms`);
    assert.equal(isDirect(link), kind === "port-restricted");
  });
}

Deno.test("a relayed connection that has long been idle goes on within 5 s of a router restart", () => {
  const world = new RouterWorld();
  const { link, router } = world.trio("symmetric");
  const conversation = new Conversation(world, link);

  conversation.talk(1000);
  world.clock.advance(600_000);
  router.restart();
  assert.ok(conversation.talk(8000) < MAX_PAUSE_MS);
});

Deno.test("a path whose MTU fell is found to carry full packets again", () => {
  const world = new RouterWorld();
  const { link } = world.trio("port-restricted");
  const conversation = new Conversation(world, link);

  world.conditions.mtu = 600;
  conversation.talk(4000);
  assert.equal(link.routes.active!.mtu, 548);

  world.conditions.mtu = 1500;
  world.clock.advance(600_000);
  conversation.talk(1000);
  assert.equal(link.routes.active!.mtu, 1472);
});

Deno.test("traffic moves from the relay to a direct path without a pause, when one opens", () => {
  const world = new RouterWorld();
  const scene = { world, ...world.trio("port-restricted") };
  const conversation = new Conversation(world, scene.link);

  cutDirect(scene);
  conversation.talk(5000);
  assert.ok(!isDirect(scene.link));

  world.filter = () => true;
  assert.ok(conversation.talk(40_000) < 200);
  assert.ok(isDirect(scene.link));
});

Deno.test("a connection fails over to a second router, and back", () => {
  const world = new RouterWorld();
  const routers = [world.router(), world.router()];
  const server = world.member(routers, world.behind("symmetric"));
  const link = world.routed([], world.behind("symmetric")).dial(server.mesh.invite());
  const conversation = new Conversation(world, link);
  conversation.talk(2000);

  for (let round = 0; round < 3; round++) {
    const used = routers.find(({ mesh }) => mesh.name === link.pipe!.path.hn)!;
    used.host.crash();
    assert.ok(conversation.talk(8000) < MAX_PAUSE_MS);
    assert.notEqual(link.pipe!.path.hn, used.mesh.name);

    used.start();
    conversation.talk(round * 20_000);
  }
});

Deno.test("an invite that was printed before the router first ran works once it does", () => {
  const world = new RouterWorld();
  const router = world.router();
  router.host.crash();

  const server = world.routed([router], world.behind("symmetric"));
  const link = world.routed([], world.behind("symmetric")).dial(server.mesh.invite());
  world.clock.advance(100_000);

  router.start();
  world.clock.runUntil(() => link.isReady, 5000);
  assertEchoed(world, echo(link, 1000));
});

for (const kind of ["symmetric", "udp-blocked"] as const) {
  for (const restarted of ["router", "server"] as const) {
    Deno.test(`behind ${kind} NATs, an unused invite works within 3 s after the ${restarted} was killed`, () => {
      const world = new RouterWorld();
      const router = world.router();
      const server = world.member([router], world.behind(kind));
      const invite = server.mesh.invite();

      world.clock.advance(77_000);
      ({ router, server })[restarted].restart();

      const link = world.routed([], world.behind(kind)).dial(invite);
      world.clock.runUntil(() => link.isReady, 3000);
      assertEchoed(world, echo(link, 1000));
    });
  }
}

Deno.test("a relayed link comes back by itself after the sharer was killed", () => {
  const world = new RouterWorld();
  const { link, server } = world.trio("symmetric");

  server.restart();
  assertEchoed(world, echo(link, 1000), 5000);
});

Deno.test("an idle member sends and receives under 20 bytes a second", () => {
  const world = new RouterWorld();
  world.member([world.router()], world.behind("port-restricted"));
  world.clock.advance(120_000);

  let bytes = 0;
  world.filter = (packet) => (bytes += packet.bytes.length + 28) > 0;
  world.clock.advance(600_000);
  assert.ok(bytes > 0 && bytes / 600 < 20, `${bytes / 600} bytes a second`);
});
