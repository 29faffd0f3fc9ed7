import assert from "node:assert/strict";
import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { installPathChannel } from "../../../channels/path.ts";
import { systemEnvironment } from "../../../runtime/platform/environment.ts";
import { systemNetwork } from "../../../runtime/platform/network.ts";
import { dialLocal, listenLocal } from "../../../runtime/platform/sockets/local_tcp.ts";
import { splice } from "../../../runtime/services/splice.ts";
import { cs3a } from "../../../src/e3x/cs3a.ts";
import { CoreMesh, targetOfUri } from "../../../src/mesh/mesh.ts";
import { parseLinkUri } from "../../../src/wire/uri.ts";
import { UdpTransport } from "../../../transports/udp.ts";
import { eventually } from "../../support/process.ts";

const host = "127.0.0.1";

const BACK_ENDS = {
  "everything native": [],
  "sodium-native, no segmentation": ["system-sodium", "segmentation"],
  "nothing native": ["system-sodium", "sodium-native", "libc"],
};

async function loopbackMesh(options) {
  const [environment, network] = [await systemEnvironment(options), await systemNetwork(options)];
  const { publicKey, secretKey } = cs3a.generate(environment);
  const mesh = new CoreMesh(environment, { identity: { keys: { "3a": publicKey }, secrets: { "3a": secretKey } } });

  mesh.failed.listen(reportError);
  installPathChannel(mesh);
  mesh.addTransport(new UdpTransport(network, [network.bind({ ip: host, port: 0 })]));
  return mesh;
}

/** A client and a service, both plain `node:net` sockets, with a tunnel between them. */
async function tunnel(options) {
  const service = createServer({ allowHalfOpen: true });
  await once(service.listen(0, host), "listening");

  const [near, far] = [await loopbackMesh(options), await loopbackMesh(options)];
  const link = near.link(targetOfUri(parseLinkUri(far.invite())));
  const splices = [];

  far.handleReliable("test", async (_link, channel) => {
    splices.push(splice(channel, await dialLocal({ host, port: service.address().port }, options)));
  });

  const onSocket = (socket) => splices.push(splice(link.openReliable({ type: "test" }), socket));
  const listener = await listenLocal({ host, port: 0 }, onSocket, options);
  const client = connect({ host, port: listener.local.port, allowHalfOpen: true });
  const [server] = await once(service, "connection");

  // Once a byte has come through, both splices are in place.
  server.write("!");
  await once(client, "readable");
  client.read();

  return {
    client,
    server,
    link,
    splices,

    [Symbol.dispose]() {
      for (const socket of [client, server]) socket.destroy();
      for (const closable of [near, far, listener, service]) closable.close();
    },
  };
}

const digestOf = (bytes) => createHash("sha256").update(bytes).digest("hex");

async function digestToEnd(socket) {
  const hash = createHash("sha256");
  await once(socket.on("data", (bytes) => hash.update(bytes)), "end");
  return hash.digest("hex");
}

async function assertReset(socket) {
  const [error] = await once(socket.resume().on("end", () => socket.destroy(new Error("a clean end"))), "error");
  assert.equal(error.code, "ECONNRESET");
}

for (const [name, without] of Object.entries(BACK_ENDS)) {
  Deno.test(`${name}: a reply that starts after the client's half-close arrives whole`, async () => {
    using ends = await tunnel({ without });
    const [request, reply] = [randomBytes(2e6), randomBytes(2e6)];

    ends.client.end(request);
    assert.equal(await digestToEnd(ends.server), digestOf(request));
    ends.server.end(reply);
    assert.equal(await digestToEnd(ends.client), digestOf(reply));
    assert.deepEqual(await Promise.all(ends.splices), [undefined, undefined]);
  });

  Deno.test(`${name}: a reader that stops holds the writer back, and later gets everything`, async () => {
    using ends = await tunnel({ without });
    const block = randomBytes(1 << 18);
    const hash = createHash("sha256");
    let written = 0;

    for (let isStalled = false; !isStalled; written += block.length) {
      assert.ok(written < 64e6, "nothing holds the writer back");
      hash.update(block);
      if (ends.client.write(block)) continue;

      isStalled = await once(ends.client, "drain", { signal: AbortSignal.timeout(300) }).then(() => false, () => true);
    }

    ends.client.end();
    assert.equal(await digestToEnd(ends.server), hash.digest("hex"));
  });

  Deno.test(`${name}: a reset at either end is a reset at the other`, async () => {
    for (const [resetter, other] of [["client", "server"], ["server", "client"]]) {
      using ends = await tunnel({ without });

      ends[resetter].resetAndDestroy();
      await assertReset(ends[other]);
      assert.deepEqual((await Promise.all(ends.splices)).map(({ code }) => code).sort(), ["CLOSED", "RESET"]);
    }
  });

  Deno.test(`${name}: losing the link resets both ends, also after a half-close`, async () => {
    using ends = await tunnel({ without });
    await Promise.all([digestToEnd(ends.server), ends.client.end()]);

    let serverError;
    ends.server.on("error", (error) => serverError = error);
    ends.link.close();

    await assertReset(ends.client);
    await eventually(() => serverError ?? void ends.server.write("more"));
  });
}
