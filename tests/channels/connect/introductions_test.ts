import assert from "node:assert/strict";
import { sendIntroduction } from "../../../channels/connect/introductions.ts";
import { RouterMeetingPlace } from "../../../channels/connect/meeting_place.ts";
import { RelayPipe } from "../../../channels/connect/relay_pipe.ts";
import { followRouterUri, makeRouterUri } from "../../../channels/connect/router_uri.ts";
import { decodeText, encodeText } from "../../../src/base/bytes.ts";
import type { CoreLink } from "../../../src/link/link.ts";
import { encodeBase32 } from "../../../src/wire/base32.ts";
import { encodePacket } from "../../../src/wire/lob.ts";
import { parseLinkUri } from "../../../src/wire/uri.ts";
import { readUriFragment } from "../../../src/wire/uri_fragment.ts";
import { isDirect, type RoutedPeer, RouterWorld, ticketUriOf } from "../../support/router_world.ts";
import { assertEchoed, echo } from "../../support/world.ts";

function scene(options = {}) {
  const world = new RouterWorld();
  const router = world.router();
  const server = world.member([router], { ...world.behind("port-restricted"), ...options });
  const uri = makeRouterUri(server.routers, server.mesh.admission.invite());
  return { world, router, server, uri };
}

function follow(world: RouterWorld, client: RoutedPeer, uri: string): CoreLink | undefined {
  let link: CoreLink | undefined;
  const search = followRouterUri(client.routers, uri, (target) => link = client.mesh.link(target));

  world.clock.advance(5000);
  search.close();
  return link;
}

for (const instance of [0, 2]) {
  Deno.test(`a bare hashname reaches a peer that allows it, from process ${instance} of a home`, () => {
    const { world, router, server } = scene();
    const client = world.member([router], { ...world.behind("port-restricted"), instance });
    server.mesh.admission.allow(client.mesh.hashname);

    const link = client.mesh.link({ hashname: server.mesh.hashname, keys: {}, paths: [] });
    assertEchoed(world, echo(link, 1000), 1000);
    world.clock.runUntil(() => isDirect(link), 2000);
  });

  Deno.test(`a router URI reaches process ${instance} of a home, and still does after that restarts`, () => {
    const { world, server, uri } = scene({ instance });
    const client = world.routed([], world.behind("symmetric"));
    const link = follow(world, client, uri)!;

    assert.equal(link.hashname, server.mesh.hashname);
    assertEchoed(world, echo(link, 1000), 1000);

    server.restart();
    assertEchoed(world, echo(link, 1000), 5000);

    client.restart();
    assertEchoed(world, echo(follow(world, client, uri)!, 1000), 1000);
    assert.equal(follow(world, world.routed(), uri), undefined, "the invite admits one peer");

    client.restart();
    const { paths } = client.mesh.admission.recordOf(server.mesh.hashname)!;
    const stored = { hashname: server.mesh.hashname, keys: server.options.identity.keys, paths: paths! };
    assertEchoed(world, echo(client.mesh.link(stored), 1000), 1000);
  });
}

Deno.test("a router URI shows nothing of its peer, and its fragment never reaches the router", () => {
  const { world, router, server, uri } = scene();
  const heard: string[] = [];

  const { dispatch } = router.mesh;
  router.mesh.dispatch = (link, channel, open) => {
    heard.push(JSON.stringify(open.head) + decodeText(open.body));
    dispatch.call(router.mesh, link, channel, open);
  };
  router.mesh.admission.rules.add(({ messages }) => void heard.push(JSON.stringify(messages.get("uri")?.json)));

  assert.ok(follow(world, world.routed(), uri));
  assert.match(heard.join(), /sid=/);

  for (const part of new URL(uri).hash.slice(1).split(".")) assert.ok(!heard.join().includes(part));
  for (const fact of [server.mesh.name, encodeBase32(server.mesh.keys["3a"])]) assert.ok(!uri.includes(fact));
  assert.ok(parseLinkUri(uri).paths.every(({ ip }) => ip === router.host.ip));
});

Deno.test("a router URI works with its digest alone, and in the layout of telehash-js", () => {
  for (const layout of ["digest", "joined"]) {
    const { world, server, uri } = scene();
    const { digest, value } = readUriFragment(uri)!;
    const fragment = encodeBase32(layout === "digest" ? digest : Uint8Array.of(...value!, ...digest));

    assert.equal(follow(world, world.routed(), uri.replace(/#.*/, `#${fragment}`))?.hashname, server.mesh.hashname);
  }
});

Deno.test("a router cannot lead a router URI to another peer, and a ticket alone admits nobody", () => {
  const { world, router, server, uri } = scene();
  const impostor = world.member([router]);
  const client = world.routed();
  impostor.mesh.admission.allow(client.mesh.hashname);

  assert.equal(follow(world, client, `${ticketUriOf(impostor.mesh.invite())}${new URL(uri).hash}`), undefined);
  assert.ok(client.mesh.drops.get("stranger") > 0, "the impostor did answer");

  assert.equal(follow(world, client, uri.replace(/#.*/, `#${"a".repeat(13)}.${"a".repeat(26)}`)), undefined);
  assert.ok(!server.mesh.links.has(client.mesh.name));
  assert.equal(client.mesh.links.size, 0);
});

Deno.test("a sender that shows the whole URI in plain, as the specification has it, is answered with the fragment", () => {
  const { world, router, server, uri } = scene();
  const client = world.member([router]);
  const pipe = Object.assign(new RelayPipe(client.routers.defaults[0].link), { uri: uri.split("#")[0] });

  client.mesh.admission.allow(server.mesh.hashname);
  sendIntroduction(client.mesh, pipe);
  pipe.sendMessage(encodePacket({ type: "uri", uri }));
  world.clock.advance(1000);

  const link = client.mesh.links.get(server.mesh.name)!;
  assert.deepEqual(readUriFragment(link.access.uri), readUriFragment(uri));
  assertEchoed(world, echo(link, 10));
});

Deno.test("a linked peer cannot make us link to a router of its choosing, or act as one", () => {
  const { world, server } = scene();
  const other = world.router({ isOpen: true });
  const link = world.link(world.routed(), server);

  link.notify({ type: "path", paths: [{ type: "peer", hn: other.mesh.name, uri: other.uri }] });
  link.notify({ type: "connect", peer: other.mesh.name }, encodePacket({ type: "link" }));
  world.clock.advance(5000);

  assert.equal(other.mesh.links.size, 0);
  assert.equal(server.mesh.drops.get("not_our_router"), 1);
});

Deno.test("a guest's message reaches the hosts at its point and is answered, through loss and a router restart", () => {
  const world = new RouterWorld({ loss: 0.2 });
  const router = world.router();
  const [host, elsewhere, guest] = [1, 2, 3].map(() => new RouterMeetingPlace(world.member([router]).routers));
  const replies = new Set<string>();

  const hosting = host.meet("a-b", "host", (message, reply) => reply(encodeText(`re ${decodeText(message)}`)));
  elsewhere.meet("c-d", "host", () => assert.fail("it is at another point"));
  const meeting = guest.meet("a-b", "guest", (message) => replies.add(decodeText(message)));

  meeting.send(encodeText("one"));
  world.clock.runUntil(() => replies.has("re one"), 30_000);

  world.clock.advance(300_000);
  router.restart();
  meeting.send(encodeText("two"));
  world.clock.runUntil(() => replies.has("re two"), 60_000);

  hosting.close();
  meeting.send(encodeText("three"));
  world.clock.advance(30_000);
  assert.deepEqual([...replies], ["re one", "re two"]);
});
