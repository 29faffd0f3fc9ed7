import assert from "node:assert/strict";
import { HEAD_TIMEOUT_MS, serveRequests } from "../../../channels/thtp/server.ts";
import { byteCodec, toWebStreams } from "../../../channels/web_streams.ts";
import { createTestNetwork } from "../../../runtime/api/test_network.ts";
import { concatBytes, decodeText, encodeText } from "../../../src/base/bytes.ts";
import { decodePacket } from "../../../src/wire/lob.ts";
import { httpPair, rawMessage, sendRaw } from "../../support/thtp.ts";
import { pattern } from "../../support/world.ts";

const describe = async (request) =>
  Response.json({
    method: request.method,
    url: request.url,
    headers: Object.fromEntries(request.headers),
    body: await request.text(),
  });

function endless(counter) {
  return new ReadableStream({
    pull(controller) {
      counter.bytes += 16_384;
      controller.enqueue(new Uint8Array(16_384));
    },
    cancel: () => void (counter.isCancelled = true),
  });
}

function assertNoChannels({ world, link, server, client }) {
  world.clock.runUntil(() => link.channels.size + server.mesh.links.get(client.mesh.name).channels.size === 0, 20_000);
}

Deno.test("the library answers a fetch, and tells the handler who asks", async () => {
  const network = createTestNetwork({ loss: 0.1 });
  const [server, client] = [network.openMesh(), network.openMesh()];

  server.onRequest(() => new Response("replaced"));
  server.onRequest(async (request, link) => {
    const headers = [["set-cookie", "a=1, b"], ["set-cookie", "c=2"], ["x-peer", link.hashname]];
    return new Response(`${request.url} ${await request.text()}`, { status: 201, statusText: "Made", headers });
  });

  await network.run(async () => {
    const link = await client.link(await server.invite({ services: ["http"] }));
    const response = await link.fetch(new Request("http://ignored.test/a b?c", { method: "PUT", body: "é" }));

    assert.deepEqual([response.status, response.statusText], [201, "Made"]);
    assert.deepEqual(response.headers.getSetCookie(), ["a=1, b", "c=2"]);
    assert.equal(response.headers.get("x-peer"), client.hashname);
    assert.equal(await response.text(), `http://${server.hashname}/a%20b?c é`);
  });
});

Deno.test("a plain GET is one packet, with nothing but its method and path", async () => {
  const { server, run, fetch } = httpPair(describe);
  let seen;

  server.mesh.handleReliable("thtp", (_link, channel, open) => channel.fail((seen = open) && "seen"));
  await run(() => assert.rejects(fetch("/status"), { code: "REFUSED" }));

  assert.deepEqual(seen.head, { type: "thtp", end: true });
  assert.deepEqual(decodePacket(seen.body).json, { ":method": "GET", ":path": "/status" });
});

Deno.test("an open never needs more than one packet, whatever the size of the request", async () => {
  const pair = httpPair(describe);
  pair.link.carrier.fragments.split = () => assert.fail("a packet had to be split");

  await pair.run(async () => {
    for (let size = 1000; size < 1500; size += 7) {
      const text = "x".repeat(size);
      assert.equal((await (await pair.fetch("/", { headers: { a: text } })).json()).headers.a, text);
      assert.equal((await (await pair.fetch("/", { method: "POST", body: text })).json()).body, text);
    }
  });

  assertNoChannels(pair);
});

Deno.test("both bodies stream at once, and arrive intact under loss", async () => {
  const pair = httpPair((request) => new Response(request.body), { loss: 0.05 });
  const sent = concatBytes(...Array.from({ length: 16 }, (_, index) => pattern(index, 65_000)));

  await pair.run(async () => {
    const { readable, writable } = new TransformStream();
    const writer = writable.getWriter();
    const { body } = await pair.fetch("/", { method: "POST", body: readable });
    const reader = body.getReader();

    writer.write(encodeText("first"));
    assert.equal(decodeText((await reader.read()).value), "first");

    reader.releaseLock();
    writer.write(sent);
    writer.close();
    assert.deepEqual(concatBytes(...await Array.fromAsync(body)), sent);
  });

  assertNoChannels(pair);
});

Deno.test("a response that is not read holds its source back, and cancelling it reaches the handler", async () => {
  const source = { bytes: 0 };
  let signal;
  const pair = httpPair((request) => (signal = request.signal) && new Response(endless(source)));

  await pair.run(async () => {
    const response = await pair.fetch("/");
    await pair.world.clock.sleep(10_000);
    assert.ok(source.bytes > 0 && source.bytes < 2_000_000, `${source.bytes} bytes`);

    await response.body.cancel();
    await pair.world.clock.sleep(100);
  });

  assert.ok(source.isCancelled && signal.aborted);
  assert.deepEqual(pair.faults, []);
});

Deno.test("a handler may answer without reading the body, which is then stopped", async () => {
  for (const before of [() => {}, (request) => request.body.cancel()]) {
    const source = { bytes: 0 };
    const pair = httpPair(async (request) => await before(request) ?? new Response("too large", { status: 413 }));

    await pair.run(async () => {
      const response = await pair.fetch("/", { method: "POST", body: endless(source) });
      await pair.world.clock.sleep(1000);
      assert.equal(await response.text(), "too large");
    });

    assert.ok(source.isCancelled);
    assertNoChannels(pair);
  }
});

Deno.test("HEAD and 204 have no body, and leave no channel", async () => {
  const pair = httpPair(({ method }) => method === "HEAD" ? new Response("x") : new Response(null, { status: 204 }));

  await pair.run(async () => {
    for (const method of ["HEAD", "DELETE"]) assert.equal((await pair.fetch("/", { method })).body, null);
    await pair.world.clock.sleep(1000);
  });

  assertNoChannels(pair);
});

Deno.test("a body that fails is an error at the other end, never a short body", async () => {
  const failing = () =>
    ReadableStream.from((async function* () {
      yield encodeText("part");
      await pair.world.clock.sleep(100);
      throw new Error("disk on fire");
    })());
  const pair = httpPair((request) => request.method === "GET" ? new Response(failing()) : describe(request));

  await pair.run(async () => {
    await assert.rejects(
      (await pair.fetch("/")).text(),
      (error) => error.code === "RESET" && !/fire/.test(error.message),
    );
    await assert.rejects(pair.fetch("/", { method: "POST", body: failing() }), /disk on fire/);
  });

  assert.deepEqual(pair.faults.map(({ message }) => message), ["disk on fire"]);
});

Deno.test("a handler that throws gives 500 without its message, and is reported", async () => {
  const { run, fetch, faults } = httpPair(() => Promise.reject(new Error("secret")));

  await run(async () => {
    const response = await fetch("/");
    assert.deepEqual([response.status, await response.text()], [500, "The handler failed\n"]);
  });

  assert.equal(faults[0].message, "secret");
});

Deno.test("a signal ends the wait for a response with its reason", async () => {
  const { run, fetch, world } = httpPair(() => new Promise(() => {}));
  const stop = new AbortController();

  world.clock.after(1000, () => stop.abort(new Error("enough")));
  await run(() => assert.rejects(fetch("/", { signal: stop.signal }), /enough/));
});

Deno.test("only granted services answer, and several must be told apart by name", async () => {
  const { run, fetch, table } = httpPair(describe, { terms: { services: ["a", "b"] } });

  await run(() => assert.rejects(fetch("/"), /no HTTP service is shared/));
  for (const name of ["a", "b"]) table.offer(name, serveRequests(() => new Response(name)));

  await run(async () => {
    assert.equal(await (await fetch("/", { service: "b" })).text(), "b");
    await assert.rejects(fetch("/"), /those that are: a, b$/);
    await assert.rejects(fetch("/", { service: "http" }), /no HTTP service "http"/);
  });
});

Deno.test("hop-by-hop headers are dropped, and a path never changes the host", async () => {
  const { run, link, server } = httpPair(describe);
  const hops = { "Connection": "X-Hop", "x-hop": "1", "transfer-encoding": "chunked", "host": "a.test", "TE": "x" };

  for (const path of ["//a.test/x", "/\\a.test/", "/@a.test", "/../../x"]) {
    const { text } = await run(() => sendRaw(link, rawMessage({ ":method": "get", ":path": path, ...hops, a: 1 })));
    const { url, headers } = JSON.parse(text);

    assert.equal(new URL(url).host, server.mesh.hashname);
    assert.deepEqual(headers, { a: "1" });
  }
});

Deno.test("a malformed request is refused before it reaches the handler", async () => {
  const { run, link, faults } = httpPair(() => assert.fail("reached"));

  for (
    const members of [
      { ":path": "/ HTTP/1.1\r\nHost: a.test" },
      { ":path": "http://a.test/" },
      { ":path": "@a.test/" },
      { ":path": 7 },
      { ":method": "GET / HTTP/1.1" },
      { ":method": "connect" },
      { a: "1\r\nb: 2" },
      { "a\r\nb": "1" },
      { a: {} },
      { "content-length": "1, 2" },
      { "content-length": ["1", "1"] },
    ]
  ) {
    const { status } = await run(() => sendRaw(link, rawMessage({ ":method": "POST", ":path": "/", ...members })));
    assert.equal(status, 400, JSON.stringify(members));
  }

  assert.equal((await run(() => sendRaw(link, rawMessage({ a: "x".repeat(20_000) })))).status, 431);
  assert.deepEqual(faults, []);
});

Deno.test("content must have the length that it declares", async () => {
  const { run, link } = httpPair(describe);

  for (const [length, status] of [["3", 400], ["4", 200], ["5", 400]]) {
    const request = rawMessage({ ":method": "POST", ":path": "/", "content-length": length }, "four");
    assert.equal((await run(() => sendRaw(link, request))).status, status);
  }
});

Deno.test("a POST without content has a length of 0, whether or not it fits the open or its sender says so", async () => {
  const { run, link, fetch, world } = httpPair((request) => new Response(request.headers.get("content-length")));

  for (const headers of [{}, { cookie: "a".repeat(5000) }]) {
    assert.equal(await run(async () => (await fetch("/", { method: "POST", headers })).text()), "0");
  }

  const body = rawMessage({ ":method": "POST", ":path": "/" });
  const channel = link.openReliable({ type: "thtp", end: true }, { body });
  const { readable } = toWebStreams(channel, byteCodec(channel));
  const response = await world.clock.run(Array.fromAsync(readable));
  assert.equal(decodeText(decodePacket(concatBytes(...response)).body), "0");
});

Deno.test("a request whose head never comes is shed", () => {
  const { world, link } = httpPair(describe);
  const channel = link.openReliable({ type: "thtp" }, { body: Uint8Array.of(0, 50) });

  world.clock.advance(HEAD_TIMEOUT_MS + 100);
  assert.match(channel.error.message, /head did not come/);
});

Deno.test("a caller's mistakes throw before anything is sent", async () => {
  const { fetch } = httpPair(describe);

  await assert.rejects(fetch("status"), /must begin with \//);
  await assert.rejects(fetch("/", { body: "x" }), /GET request cannot have a body/);
  await assert.rejects(fetch("/", { method: "A B" }), /no HTTP method/);
  await assert.rejects(fetch("/", { headers: { a: "x".repeat(20_000) } }), RangeError);
});

Deno.test("a body that is already being read is refused before any request leaves", async () => {
  const methods = [];
  const { fetch, world, run } = httpPair(({ method }) => new Response(String(methods.push(method))));
  const body = new ReadableStream();

  body.getReader();
  await run(() => assert.rejects(fetch("/", { method: "DELETE", body }), TypeError));
  await run(() => world.clock.sleep(100));
  assert.deepEqual(methods, []);
});

Deno.test("a response whose headers are too large to send has its body cancelled", async () => {
  const counter = { bytes: 0, isCancelled: false };
  const headers = { "x-large": "x".repeat(20_000) };
  const { fetch, run, faults } = httpPair(() => new Response(endless(counter), { headers }));

  await run(() => assert.rejects(fetch("/"), { code: "RESET" }));
  assert.deepEqual([counter.isCancelled, faults.map(({ name }) => name)], [true, ["RangeError"]]);
});
