import assert from "node:assert/strict";
import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { listeningPort } from "../support/cli.ts";
import { eventually } from "../support/process.ts";
import { dial, echoes, exchange, readAll, startService, startTunnel } from "../support/tunnel.ts";

const MIB = 1024 * 1024;

const digestOf = (bytes: Uint8Array) => createHash("sha256").update(bytes).digest("hex");

const BACK_ENDS = {
  "by default": "",
  "with npm packages only and no segmentation": "system-sodium,segmentation",
  "with no native code": "system-sodium,sodium-native,libc",
};

for (const [backEnd, without] of Object.entries(BACK_ENDS)) {
  Deno.test(`a client that half-closes still gets the whole reply, ${backEnd}`, async () => {
    const request = randomBytes(2 * MIB);

    // It answers only once it has seen the end of the request.
    await using service = await startService(async (socket) => socket.end(await readAll(socket)));
    await using tunnel = await startTunnel(service.port, { env: { HASHMESH_WITHOUT: without } });

    assert.equal(digestOf(await exchange(tunnel.port, request)), digestOf(request));
  });

  Deno.test(`a reset at one end is a reset at the other, and so is stopping either process, ${backEnd}`, async () => {
    await using service = await startService((socket) => socket.write("greeting"));
    await using tunnel = await startTunnel(service.port, { env: { HASHMESH_WITHOUT: without } });

    async function connection() {
      const client = dial(tunnel.port);
      await once(client, "data");
      return { client, server: service.sockets.at(-1) };
    }

    const first = await connection();
    first.client.resetAndDestroy();
    await assert.rejects(readAll(first.server), { code: "ECONNRESET" });

    const second = await connection();
    second.server.resetAndDestroy();
    await assert.rejects(readAll(second.client), { code: "ECONNRESET" });

    const third = await connection();
    const resets = [third.client, third.server].map((socket) =>
      assert.rejects(readAll(socket), { code: "ECONNRESET" })
    );
    assert.equal((await tunnel.share.stop("SIGTERM")).code, 0);
    await Promise.all(resets);

    assert.equal((await tunnel.forward.stop("SIGINT")).code, 0);
  });

  Deno.test(`200 connections at once are served while one is stalled and others close, ${backEnd}`, async () => {
    await using service = await startService();
    await using tunnel = await startTunnel(service.port, { env: { HASHMESH_WITHOUT: without } });

    const stalled = dial(tunnel.port).on("error", () => {}).pause();
    stalled.write(new Uint8Array(64 * MIB));

    const clients = Array.from({ length: 220 }, () => dial(tunnel.port));
    await eventually(() => service.sockets.length === 221);
    clients.splice(0, 20).forEach((client) => client.resetAndDestroy());

    await Promise.all(clients.map(async (client) => {
      const request = randomBytes(20_000);
      assert.equal(digestOf(await readAll(client.end(request))), digestOf(request));
    }));

    stalled.destroy();
  });
}

Deno.test("a reader that stops holds the writer back, and grows neither process", async () => {
  const block = new Uint8Array(MIB);
  let written = 0;

  await using service = await startService(async (socket) => {
    while (written < 1024 && !(await new Promise((resolve) => socket.write(block, resolve)))) written++;
  });
  await using tunnel = await startTunnel(service.port);

  const sizes = () =>
    Promise.all([tunnel.server, tunnel.client].map(async (user) => {
      const { samples } = JSON.parse((await user.run(["status", "--json"])).stdout);
      return samples.find(({ name }) => name === "resident_memory_bytes").value;
    }));

  const before = await sizes();
  const reader = dial(tunnel.port).on("error", () => {}).pause();

  const after = await eventually(async () => {
    const seen = written;
    const now = await sizes();
    return written > 0 && written === seen && now;
  });

  assert.ok(written < 64, `the service wrote ${written} MiB of 1024`);
  after.forEach((size, index) => assert.ok(size - before[index] < 80 * MIB, `grew from ${before} to ${after}`));

  const writtenWhileStalled = written;
  reader.resume();
  await eventually(() => written > writtenWhileStalled + 8);
  reader.destroy();
});

Deno.test("after kill -9 of either side, the same commands and URI work again within 5 s", async () => {
  await using service = await startService();
  await using tunnel = await startTunnel(service.port);
  assert.ok(await echoes(tunnel.port));

  await tunnel.share.stop("SIGKILL");
  const whileDown = dial(tunnel.port).on("error", () => {});
  await once(whileDown, "connect");
  whileDown.destroy();

  const nextInvite = await tunnel.server.start(tunnel.shareArgs).line();
  assert.equal(nextInvite.split("&invite=")[0], tunnel.invite.split("&invite=")[0]);

  let startedAt = performance.now();
  assert.ok(await echoes(tunnel.port));
  assert.ok(performance.now() - startedAt < 5000);

  await tunnel.forward.stop("SIGKILL");
  startedAt = performance.now();
  const again = tunnel.client.start(["forward", tunnel.invite, `${tunnel.port}:service`]);

  assert.equal(await listeningPort(again), tunnel.port);
  assert.ok(await echoes(tunnel.port));
  assert.ok(performance.now() - startedAt < 5000);
});

Deno.test("further processes on both homes displace neither the first nor each other", async () => {
  await using service = await startService();
  await using tunnel = await startTunnel(service.port);

  const lasting = dial(tunnel.port);
  const reply = readAll(lasting);
  lasting.write("before ");

  const secondInvite = await tunnel.server.start(["share", `other=${service.port}`]).line();
  const pipes = await Promise.all([
    tunnel.client.run(["pipe", tunnel.invite, "service"], { input: "one" }),
    tunnel.client.run(["pipe", tunnel.invite, "service"], { input: "two" }),
    tunnel.client.run(["pipe", secondInvite, "other"], { input: "three" }),
  ]);

  assert.deepEqual(pipes.map(({ stdout }) => stdout), ["one", "two", "three"]);
  lasting.end("after");
  assert.equal(String(await reply), "before after");
});
