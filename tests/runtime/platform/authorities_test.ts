import assert from "node:assert/strict";
import * as jose from "jose";
import { openMesh } from "../../../mod.ts";
import { makeCertificate } from "../../support/certificate.ts";
import { User } from "../../support/cli.ts";
import { systemTest } from "../../support/system.ts";

const OPENSSL = { packages: ["openssl"] };
const UNPARSABLE = "-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n";

systemTest("the system's authorities and --tls-ca serve the issuer, look-ups and wss://", OPENSSL, async () => {
  await using user = new User();
  const { cert, key } = await makeCertificate(`${user.folder}/site`);
  const keys = [await jose.exportJWK((await jose.generateKeyPair("ES256")).publicKey)];

  const listen = ["wss://127.0.0.1:0"];
  await using peer = await openMesh({ home: `${user.folder}/peer`, listen, tlsCert: cert, tlsKey: key });
  peer.allow(await user.hashname());

  const tls = { cert: Deno.readTextFileSync(cert), key: Deno.readTextFileSync(key) };

  await using site = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {}, ...tls }, (request) => {
    const { origin, pathname } = new URL(request.url);

    return Response.json(
      {
        "/.well-known/openid-configuration": { issuer: origin, jwks_uri: "/keys" },
        "/.well-known/webfinger": { links: [{ rel: "http://telehash.org/link", href: "/link" }] },
        "/keys": { keys },
        "/link": peer.toJSON(),
      }[pathname],
    );
  });

  const origin = `https://127.0.0.1:${site.addr.port}`;
  const store = `${user.folder}/store.pem`;
  Deno.writeTextFileSync(store, UNPARSABLE + tls.cert);

  // The peer is found by WebFinger, and has no path but wss://.
  const ping = (args, SSL_CERT_FILE) =>
    user.run(["ping", origin, "--count", "1", "--token-issuer", origin, ...args], {
      env: { SSL_CERT_FILE, SSL_CERT_DIR: `${user.folder}/none` },
    });

  for (const { code, stderr } of [await ping([], store), await ping(["--tls-ca", cert], `${store}.absent`)]) {
    assert.equal(code, 0, stderr);
  }

  const wary = await ping([], `${store}.absent`);
  assert.equal(wary.code, 1);
  assert.match(wary.stderr, /token issuer's keys.*UnknownIssuer.*--tls-ca/);
});
