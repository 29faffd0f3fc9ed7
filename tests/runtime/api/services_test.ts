import assert from "node:assert/strict";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { openMesh } from "hashmesh";
import { createTestNetwork } from "hashmesh/testing";
import { coreLink } from "../../../runtime/api/link.ts";
import { ROOT, User } from "../../support/cli.ts";
import { eventually, run, temporaryFolder } from "../../support/process.ts";
import { startService } from "../../support/tunnel.ts";

const echo = ({ readable, writable }) => readable.pipeTo(writable);
const dial = (port) => Deno.connect({ hostname: "127.0.0.1", port });
const isRefused = (port) => dial(port).then((socket) => socket.close(), () => true);

async function onLoopback() {
  const stack = new AsyncDisposableStack();
  const folder = stack.use(temporaryFolder());

  const open = async (name, options = {}) =>
    stack.use(await openMesh({ home: `${folder.path}/${name}`, listen: ["udp://127.0.0.1:0"], ...options }));

  const [server, client] = [await open("server"), await open("client")];
  const link = await client.link(await server.invite());
  return { server, client, link, open, [Symbol.asyncDispose]: () => stack.disposeAsync() };
}

Deno.test("a handler serves only those who are granted its name, and closing resets its streams", async () => {
  const network = createTestNetwork();
  const [server, client] = [network.openMesh(), network.openMesh()];

  await network.run(async () => {
    const offered = await server.offer("echo", echo);
    await server.offer("secret", echo);

    const link = await client.link(await server.invite({ services: ["echo"] }));
    await assert.rejects(link.connect("secret"), { code: "REFUSED" });

    const open = await link.connect("echo");
    offered.close();
    await assert.rejects(open.readable.getReader().read(), { code: "RESET", message: /no longer shared/ });
    await assert.rejects(link.connect("echo"), { code: "REFUSED" });

    // Closing the first again leaves its successor alone.
    await server.offer("echo", echo);
    offered[Symbol.dispose]();
    await link.connect("echo");
  });
});

Deno.test("a handler that throws is reported", async () => {
  const network = createTestNetwork();
  const [server, client] = [network.openMesh(), network.openMesh()];

  await server.offer("faulty", () => Promise.reject(new Error("a bug")));
  await assert.rejects(network.run(async () => (await client.link(await server.invite())).connect("faulty")), /a bug/);
});

Deno.test("wrong arguments, and what a test network cannot do, are named", async () => {
  const mesh = createTestNetwork().openMesh();
  await mesh.offer("echo", echo);

  await assert.rejects(mesh.offer("echo", echo), { name: "RangeError", message: /twice/ });
  await assert.rejects(mesh.offer("a=b", echo), { name: "SyntaxError", message: /no service name/ });
  await assert.rejects(mesh.offer("ssh", 22), { name: "TypeError", message: /a handler or a target/ });
  for (const name of ["exit", "reverse", "routing"]) await assert.rejects(mesh.offer(name, echo), /reserved/);

  for (const call of [() => mesh.offer("ssh", "22"), () => mesh.forward({}, "0:ssh"), () => mesh.route()]) {
    await assert.rejects(call, { name: "TypeError", message: /in a browser or on a test network/ });
  }

  await mesh.close();
  await assert.rejects(mesh.offer("late", echo), { code: "CLOSED" });
});

Deno.test("wrong targets, mappings, links and options are named", async () => {
  await using meshes = await onLoopback();
  await using service = await startService();
  const { server, client, link } = meshes;

  await assert.rejects(server.offer("ssh", "99999"), /^SyntaxError: Cannot offer "ssh=99999": .*found port 99999/);
  await assert.rejects(client.forward(link, "ssh"), { name: "SyntaxError", message: /such as 2222:ssh$/ });
  await assert.rejects(client.forward(link, 2222), { name: "TypeError", message: /must be text/ });
  await assert.rejects(client.forward(link, `${service.port}:ssh`), /in use/);
  await assert.rejects(server.forward(link, "0:ssh"), { name: "TypeError", message: /of this mesh/ });
  await assert.rejects(server.route({ isOpen: "no" }), { name: "TypeError", message: /needs boolean/ });
  await assert.rejects(server.route({ open: true }), /route has no option "open"/);
  await assert.rejects(server.route({ megabitsPerSecond: 0 }), RangeError);

  link.close();
  await assert.rejects(client.forward(link, "0:ssh"), { code: "CLOSED" });
});

Deno.test("a forwarded port carries bytes, and closes by itself, with its link and with its mesh", async () => {
  await using service = await startService();

  for (const closed of ["port", "link", "client"]) {
    await using meshes = await onLoopback();
    await meshes.server.offer("echo", `127.0.0.1:${service.port}`);

    const port = await meshes.client.forward(meshes.link, "0:echo");
    assert.equal(port.address, `127.0.0.1:${port.port}`);

    using socket = await dial(port.port);
    await socket.write(Uint8Array.of(7));
    assert.equal(await socket.read(new Uint8Array(2)), 1);

    await { ...meshes, port }[closed].close();
    await eventually(() => isRefused(port.port));
  }
});

Deno.test("a UDP port and a web server can be offered", async () => {
  await using meshes = await onLoopback();
  await using web = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, () => new Response("page"));
  await using target = createSocket("udp4").bind(0, "127.0.0.1");
  await once(target, "listening");
  await using sender = createSocket("udp4");

  await meshes.server.offer("web", `http://127.0.0.1:${web.addr.port}`);
  assert.equal(await (await meshes.link.fetch("/")).text(), "page");

  await meshes.server.offer("dns", `${target.address().port}/udp`);
  using local = await meshes.client.forward(meshes.link, "0:dns/udp");

  sender.send("query", local.port, "127.0.0.1");
  assert.equal(String((await once(target, "message"))[0]), "query");
});

Deno.test("a command reaches a handler through a router that the library runs", async () => {
  await using meshes = await onLoopback();
  await using guest = new User();

  const router = await meshes.server.route();
  await assert.rejects(meshes.server.route(), /a router already/);

  const member = await meshes.open("member", { routers: [await meshes.server.invite({ services: ["routing"] })] });
  await member.offer("echo", echo);
  assert.equal((await guest.run(["pipe", await member.invite(), "echo"], { input: "hi" })).stdout, "hi");
  assert.ok(meshes.server.links.some(({ hashname }) => hashname === member.hashname));

  router.close();
  assert.ok(!meshes.server.links.some(({ hashname }) => hashname === member.hashname));
  await meshes.server.route();
});

Deno.test("an invite without services makes nobody a member of the router", async () => {
  await using meshes = await onLoopback();
  const { server } = meshes;

  await server.route();
  await (await meshes.open("member")).link(await server.invite({ services: ["routing"] }));
  await (await meshes.open("trusted")).link(await server.invite({ services: ["*"] }));

  await eventually(() => server.links.length === 3);
  assert.deepEqual(server.links.map((link) => coreLink(link).mayUse("routing")), [false, true, true]);
});

Deno.test("a handler gets the bytes that came in the open", async () => {
  const network = createTestNetwork();
  const [server, client] = [network.openMesh(), network.openMesh()];
  const received = Promise.withResolvers();

  await server.offer("sink", ({ readable }) => received.resolve(Array.fromAsync(readable)));

  const chunks = await network.run(async () => {
    const link = await client.link(await server.invite());
    const channel = coreLink(link).openReliable({ type: "sock", sock: "connect" }, { body: Uint8Array.of(1) });

    channel.write(Uint8Array.of(2));
    channel.end();
    return await received.promise;
  });

  assert.deepEqual(chunks, [Uint8Array.of(1), Uint8Array.of(2)]);
});

Deno.test("no command makes a PublicMesh, which would open its services to a library's invites", async () => {
  const { code, stdout } = await run(["grep", "-rlE", "api/(open_)?mesh.ts|/mod.ts", `${ROOT}cli`]);
  assert.deepEqual([code, stdout], [1, ""]);
});
