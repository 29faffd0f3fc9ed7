import assert from "node:assert/strict";
import { Certificate } from "../../../runtime/platform/certificate.ts";
import { listenTcp } from "../../../runtime/platform/sockets/deno_tcp.ts";
import { dialUrl } from "../../../runtime/platform/sockets/dial_url.ts";
import { makeCertificate } from "../../support/certificate.ts";
import { temporaryFolder } from "../../support/process.ts";
import { systemTest } from "../../support/system.ts";

systemTest(
  "a renewed certificate is used within a minute, and a damaged one is not",
  { packages: ["openssl"] },
  async () => {
    using folder = temporaryFolder();
    using stack = new DisposableStack();
    const notes = [];
    let now = 0;

    const files = await makeCertificate(`${folder.path}/server`);
    const certificate = new Certificate(files, { now: () => now }, { note: (text) => notes.push(text) });
    const listener = listenTcp({ ip: "127.0.0.1", port: 0 }, (socket) => {
      stack.adopt(certificate.secure(socket), (secured) => secured.close());
    });
    stack.defer(listener.close);

    function isServed(pem) {
      const socket = dialUrl(new URL(`tls://127.0.0.1:${listener.local.port}`), [pem]);
      stack.defer(() => socket.close());
      return new Promise((resolve) =>
        Object.assign(socket, { onOpen: () => resolve(true), onClose: () => resolve(false) })
      );
    }

    const renewed = await Deno.readTextFile((await makeCertificate(`${folder.path}/server`)).cert);
    assert.equal(await isServed(renewed), false);

    now += 60_000;
    assert.equal(await isServed(renewed), true);

    await Deno.writeTextFile(files.cert, "half");
    now += 60_000;
    assert.equal(await isServed(renewed), true);
    assert.match(notes.join(), /holds no certificate.*stays in use/);
  },
);

systemTest(
  "a client that leaves before its TLS handshake is reported as closed",
  { packages: ["openssl"] },
  async () => {
    using folder = temporaryFolder();
    const certificate = new Certificate(await makeCertificate(`${folder.path}/server`), { now: () => 0 }, {
      note() {},
    });
    const { promise, resolve } = Promise.withResolvers();
    const listener = listenTcp({ ip: "127.0.0.1", port: 0 }, (socket) => {
      certificate.secure(socket).onClose = () => resolve("closed");
    });

    const timer = setTimeout(resolve, 5000, "still open");
    (await Deno.connect({ hostname: "127.0.0.1", port: listener.local.port })).close();
    assert.equal(await promise.finally(listener.close), "closed");
    clearTimeout(timer);
  },
);
