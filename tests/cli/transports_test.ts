import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import { openMesh } from "../../mod.ts";
import { makeCertificate } from "../support/certificate.ts";
import { listeningPort, User } from "../support/cli.ts";
import { isolatedTest } from "../support/namespace.ts";
import { mustRun, temporaryFolder } from "../support/process.ts";
import { systemTest } from "../support/system.ts";
import { exchange, startService } from "../support/tunnel.ts";

const OPENSSL = { packages: ["openssl"] };

for (const scheme of ["tcp", "tls", "ws", "wss"]) {
  systemTest(`a tunnel runs on ${scheme} alone, and comes back after the server restarts`, OPENSSL, async () => {
    await using service = await startService();
    await using server = new User();
    await using client = new User();

    const { cert, key } = await makeCertificate(`${server.folder}/server`);
    const listen = ["--listen", `${scheme}://127.0.0.1:0`];
    const shareArgs = ["share", `echo=${service.port}`, ...listen, "--tls-cert", cert, "--tls-key", key];

    const share = server.start(shareArgs);
    const forward = client.start([
      "forward",
      await share.line(),
      "0:echo",
      "--tls-ca",
      cert,
      "--listen",
      "tcp://127.0.0.1:0",
    ]);
    const port = await listeningPort(forward);
    const sent = randomBytes(4_000_000);

    assert.equal(Buffer.compare(await exchange(port, sent), sent), 0);
    assert.match(share.stderr, new RegExp(`Linked with \\w+ by ${scheme}://127`));

    await share.stop("SIGKILL");
    await server.start(shareArgs).line();
    assert.equal(String(await exchange(port, "again")), "again");
  });
}

systemTest("a certificate is dialled by its name, and one that is not trusted is explained", OPENSSL, async () => {
  using folder = temporaryFolder();
  const { cert, key } = await makeCertificate(`${folder.path}/server`, "DNS:localhost");
  const open = (name, options) => openMesh({ home: `${folder.path}/${name}`, listen: [], ...options });

  const both = `${folder.path}/both.pem`;
  await Deno.writeTextFile(
    both,
    `\ufeff${Deno.readTextFileSync(cert)}${Deno.readTextFileSync(key)}`.replaceAll("\n", "\r\n"),
  );

  await using server = await open("server", { listen: ["wss://127.0.0.1:0"], tlsCert: both });
  await using wary = await open("wary", {});
  await using trusting = await open("trusting", { tlsCa: cert });
  const invite = await server.invite();

  assert.match((await trusting.link(invite)).path, /^wss:\/\/localhost:\d+\/$/);
  await assert.rejects(wary.link(invite, { timeoutMs: 1500 }), /Cannot connect to wss:.*certificate.*--tls-ca/);
});

systemTest("faults in the certificate's files are named", OPENSSL, async () => {
  using folder = temporaryFolder();
  const [one, other] = [
    await makeCertificate(`${folder.path}/a`),
    await makeCertificate(`${folder.path}/b`, "DNS:*.a.test"),
  ];
  const open = (options) => openMesh({ home: `${folder.path}/home`, listen: ["tls://127.0.0.1:0"], ...options });

  await assert.rejects(open({}), /needs --tls-cert/);
  await assert.rejects(open({ tlsCert: one.key }), /a.key.pem: it holds no certificate/);
  await assert.rejects(open({ tlsCert: one.cert }), /a.cert.pem: it holds no unencrypted private key/);
  await assert.rejects(open({ tlsCert: one.cert, tlsKey: other.key }), /not the key of the certificate/);
  await assert.rejects(open({ tlsCert: other.cert, tlsKey: other.key }), /--advertise/);
  await assert.rejects(open({ tlsCa: one.key }), /holds no certificate/);

  await using mesh = await open({ tlsCert: other.cert, tlsKey: other.key, advertise: ["tls://b.a.test:443"] });
  assert.deepEqual(mesh.toJSON().paths, [{ type: "tls", url: "tls://b.a.test:443" }]);
});

isolatedTest(import.meta, "by default one port serves UDP and TCP", { packages: ["nftables"] }, async () => {
  await using server = new User();
  await using client = new User();
  const invite = await server.start(["share", "22"]).line();

  assert.match(invite, /^link:\/\/127.0.0.1:42424\/\?cs3a=\w+&invite=/);
  await mustRun([
    "nft",
    "add table inet t; add chain inet t c { type filter hook input priority 0; }; add rule inet t c meta l4proto udp drop",
  ]);
  assert.match((await client.run(["ping", invite, "-c", "1"])).stdout, / tcp:\/\/127.0.0.1:42424 direct/);
});
