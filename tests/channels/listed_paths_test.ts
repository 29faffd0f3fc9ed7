import assert from "node:assert/strict";
import { machineProofFor, placeOnMachine } from "../../channels/listed_paths.ts";
import { TcpTransport } from "../../transports/tcp.ts";
import { UrlTransport } from "../../transports/url_transport.ts";
import { World } from "../support/world.ts";

const OWN_IP = "192.168.7.7";
const udp = (ip, port = 9) => ({ type: ip.includes(":") ? "udp6" : "udp4", ip, port });
const tcp = (ip) => ({ ...udp(ip), type: ip.includes(":") ? "tcp6" : "tcp4" });

/** A server with every transport, whose client seems to come from `source`, as it does behind a proxy or a relay. */
function setUp({ source = "198.18.0.1", secrets = ["ours", "theirs"] } = {}) {
  const world = new World();
  const { server, client, link } = world.pair();
  world.clock.advance(100);

  const inbound = server.mesh.links.get(client.mesh.name);
  Object.defineProperty(inbound.pipe, "path", { value: udp(source, 5000) });

  server.mesh.addTransport(new TcpTransport(server.mesh, server.host));
  server.mesh.addTransport(new UrlTransport(server.mesh, () => () => assert.fail("a URL was dialled")));
  placeOnMachine(server.mesh, { addresses: () => ["127.0.0.1", OWN_IP], bound: [], secret: secrets[0] });
  placeOnMachine(client.mesh, { addresses: () => [], bound: [], secret: secrets[1] });

  /** The paths that the server goes on to try. */
  function list(paths, machine = machineProofFor(link)) {
    const tried = [];
    inbound.addPath = (path) => void tried.push(path);

    link.notify({ type: "path", paths, machine });
    world.clock.advance(100);
    return tried;
  }

  return { inbound, list };
}

const NEAR = ["127.0.0.1", "127.9.9.9", "::1", "::ffff:127.0.0.1", "::FFFF:7f00:1", OWN_IP, `::ffff:${OWN_IP}`];
const NEVER = ["0.0.0.0", "::", "0.1.2.3", "127.1", "0x7f.0.0.1", "localhost", "169.254.7.7", "fe80::1", "224.0.0.1"];

const URLS = [
  "ws://127.0.0.1:9/reset",
  "ws://localhost.:9/",
  "WS://0x7f000001:9",
  "ws:\\\\[::ffff:7f00:1]:9",
  `ws://${OWN_IP}/`,
  "wss://printer.test/reset",
].map((url) => ({ type: "ws", url }));

Deno.test("a list cannot lead to this machine, wherever its sender seems to come from", () => {
  for (const source of ["198.18.0.1", "127.0.0.1", "::1", OWN_IP, "169.254.1.1"]) {
    const { list } = setUp({ source });

    for (const kind of [udp, tcp]) {
      assert.deepEqual(list([...NEAR, "10.1.2.3"].map((ip) => kind(ip))), [kind("10.1.2.3")], source);
      assert.deepEqual(list(NEVER.map((ip) => kind(ip))), [], source);
    }
  }
});

Deno.test("a peer that proves to be on this machine may list its addresses, and still no URL", () => {
  const { list } = setUp({ secrets: ["same", "same"] });
  const near = NEAR.flatMap((ip) => [udp(ip), tcp(ip)]);

  assert.deepEqual(list(near), near);
  assert.deepEqual(list(NEVER.map((ip) => udp(ip))), []);
  assert.deepEqual(
    list([...URLS, { type: "tls", url: "tls://printer.test:9" }, { ...udp("10.1.2.3"), type: "ws" }]),
    [],
  );
});

Deno.test("our own proof of the machine is worth nothing when it is sent back", () => {
  const { inbound, list } = setUp();
  assert.deepEqual(list([udp("127.0.0.1")], machineProofFor(inbound)), []);
});

Deno.test("where no machine can be proved, only UDP to an outer address of ours is tried", () => {
  const { list } = setUp({ secrets: [undefined, undefined] });
  assert.deepEqual(list([udp("127.0.0.1"), udp(OWN_IP), tcp(OWN_IP)]), [udp(OWN_IP)]);
});

Deno.test("a link-local peer may list its own address, and paths by key pass", () => {
  const paths = [tcp("169.254.1.1"), { type: "peer", hn: "x" }, { type: "tox", key: "y" }];
  assert.deepEqual(setUp({ source: "169.254.1.1" }).list(paths), paths);
});

Deno.test("a listed URL is tried again only if the user gave it", () => {
  const { inbound, list } = setUp();
  const given = { type: "ws", url: "wss://given.test/mesh" };

  inbound.addPath(given, { isPinned: true });
  assert.deepEqual(list([given, { ...given, url: "wss://given.test/reset" }, { ...given, type: "tls" }]), [given]);
});

Deno.test("where a peer says that it sees us is passed on only if it could be true", () => {
  function isPassedOn(seenAs, source = "198.18.0.1") {
    const world = new World();
    const { server, client, link } = world.pair();
    world.clock.advance(100);

    const bound = [{ ip: "0.0.0.0", port: 42424 }];
    placeOnMachine(client.mesh, { addresses: () => ["127.0.0.1", OWN_IP], bound });
    Object.defineProperty(link.pipe, "path", { value: udp(source, 42424) });
    Object.defineProperty(server.mesh.links.get(client.mesh.name).pipe, "path", { value: seenAs });

    link.announcePaths();
    world.clock.advance(100);
    return client.mesh.paths().some(({ ip, port }) => ip === seenAs.ip && port === seenAs.port);
  }

  assert.ok(isPassedOn(udp("198.18.5.5")));
  assert.ok(isPassedOn(udp(OWN_IP, 42424)));
  assert.ok(isPassedOn(udp("127.0.0.1", 42424), "127.0.0.1"));

  assert.ok(!isPassedOn(udp("127.0.0.1", 42424)));
  assert.ok(!isPassedOn(udp("127.0.0.1"), "127.0.0.1"));
  for (const ip of [OWN_IP, "0.0.0.0", "169.254.7.7"]) assert.ok(!isPassedOn(udp(ip)), ip);
});
