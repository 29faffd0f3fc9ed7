import assert from "node:assert/strict";
import * as jose from "jose";
import { openMesh } from "../../mod.ts";
import { listeningPort, User } from "../support/cli.ts";
import { temporaryFolder } from "../support/process.ts";
import { echoes, startService } from "../support/tunnel.ts";

const listen = ["udp://127.0.0.1:0"];
const issuer = await jose.generateKeyPair("RS256");

function sign(claims, key = issuer.privateKey) {
  return new jose.SignJWT({ aud: "fleet", exp: Date.now() / 1000 + 600, ...claims })
    .setProtectedHeader({ alg: "RS256" }).sign(key);
}

Deno.test("a token in a file opens a service without an invite, and a renewed one needs no restart", async () => {
  await using service = await startService();
  await using server = new User();
  await using client = new User();

  const [keyFile, tokenFile] = [`${server.folder}/issuer.pem`, `${client.folder}/token`];
  Deno.writeTextFileSync(keyFile, `\ufeff${(await jose.exportSPKI(issuer.publicKey)).replaceAll("\n", "\r\n")}`);

  const share = server.start(["share", `echo=${service.port}`, "--token-issuer", keyFile, "--token-audience", "fleet"]);
  const uri = (await share.line()).replace(/&invite=.*/, "");

  const token = await sign({ sub: await client.hashname() });
  Deno.writeTextFileSync(tokenFile, `${token}\r\n`);

  const forward = client.start(["forward", uri, "0:echo", "--token", tokenFile, "--verbose"]);
  assert.ok(await echoes(await listeningPort(forward)));
  assert.ok(!(share.stderr + forward.stderr).includes(token.split(".")[2]));

  // The new token grants another service only, which shows at the next link.
  Deno.writeTextFileSync(tokenFile, await sign({ services: ["other"] }));
  await share.stop();

  const again = server.start(["share", `echo=${service.port}`, "--token-issuer", keyFile, "--token-audience", "fleet"]);
  await again.line();
  await assert.rejects(echoes(Number(/:(\d+)/.exec(forward.stdout)[1])));
  await forward.line(/no service "echo" is shared with you/, "stderr");
});

Deno.test("an OpenID provider's tokens admit; forged, expired and misdirected ones meet silence", async () => {
  const keys = [await jose.exportJWK(issuer.publicKey)];

  await using provider = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, (request) => {
    const { origin, pathname } = new URL(request.url);
    return Response.json(pathname === "/keys" ? { keys } : { issuer: origin, jwks_uri: `${origin}/keys` });
  });

  const iss = `http://127.0.0.1:${provider.addr.port}`;
  using folder = temporaryFolder();
  await using server = await openMesh({ home: `${folder.path}/server`, listen, tokenIssuer: iss });
  const good = { iss, aud: [server.hashname] };

  async function tryToken(token, timeoutMs, index) {
    await using client = await openMesh({ home: `${folder.path}/${index}`, listen });
    return await client.link(server.toJSON(), { token, timeoutMs }).then(() => "linked", (error) => error.code);
  }

  const bad = [
    undefined,
    await sign(good, (await jose.generateKeyPair("RS256")).privateKey),
    await sign({ ...good, exp: 1 }),
    await sign({ ...good, aud: "fleet" }),
    await sign({ ...good, iss: "https://other.test" }),
    await sign({ ...good, sub: server.hashname }),
  ];

  const outcomes = await Promise.all(bad.map((token, index) => tryToken(token, 1500, index)));
  assert.deepEqual(outcomes, bad.map(() => "TIMED_OUT"));
  assert.equal(await tryToken(await sign(good), 30_000, "good"), "linked");

  await assert.rejects(server.link("a".repeat(52), { token: await sign({ pad: "x".repeat(1100) }) }), /at most 1300/);
});
