import assert from "node:assert/strict";
import * as jose from "jose";
import { openMesh } from "../../mod.ts";
import { listeningPort, User } from "../support/cli.ts";
import { eventually, temporaryFolder } from "../support/process.ts";
import { dial, echoes, readAll, startService } from "../support/tunnel.ts";

const listen = ["udp://127.0.0.1:0"];
const issuer = await jose.generateKeyPair("RS256");
const issuerJwk = { ...await jose.exportJWK(issuer.publicKey), kid: "first" };

function sign(claims, key = issuer.privateKey, kid = "first") {
  return new jose.SignJWT({ aud: "fleet", exp: Date.now() / 1000 + 600, ...claims })
    .setProtectedHeader({ alg: "RS256", kid }).sign(key);
}

function startProvider() {
  const keys = [issuerJwk];

  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, (request) => {
    const { origin, pathname } = new URL(request.url);
    return Response.json(pathname === "/keys" ? { keys } : { issuer: origin, jwks_uri: `${origin}/keys` });
  });

  return { keys, iss: `http://127.0.0.1:${server.addr.port}`, [Symbol.asyncDispose]: () => server.shutdown() };
}

/** A shared echo service that admits by token, from a key file unless the arguments name an issuer. */
async function startFleet(...args) {
  await using stack = new AsyncDisposableStack();
  const [service, server, client] = [stack.use(await startService()), stack.use(new User()), stack.use(new User())];

  const [keyFile, tokenFile] = [`${server.folder}/keys.json`, `${client.folder}/token`];
  Deno.writeTextFileSync(keyFile, JSON.stringify({ keys: [issuerJwk] }));

  const source = args.includes("--token-issuer") ? [] : ["--token-issuer", keyFile];
  const share = server.start(["share", `echo=${service.port}`, "--token-audience", "fleet", ...source, ...args]);
  const uri = (await share.line()).replace(/&invite=.*/, "");

  /** Sends a word to the echo service with this token. */
  function pipe(token, timeout = "20") {
    return client.run(["pipe", uri, "echo", "--token", "-", "--timeout", timeout], { input: `${token}\nhello` });
  }

  return Object.assign(stack.move(), { server, client, share, uri, keyFile, tokenFile, pipe });
}

const isOpen = (port) => echoes(port).catch(() => false);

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
  await using provider = startProvider();
  const { iss } = provider;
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

  await assert.rejects(server.link("a".repeat(52), { token: await sign({ pad: "x".repeat(8000) }) }), /at most 8192/);
});

Deno.test("an expired token opens nothing new until its file is renewed, and open connections go on", async () => {
  await using fleet = await startFleet();
  const { client, tokenFile } = fleet;

  Deno.writeTextFileSync(tokenFile, await sign({}));
  const forward = client.start(["forward", fleet.uri, "0:echo", "--token", tokenFile]);
  const port = await listeningPort(forward);

  const held = dial(port);
  const heard = readAll(held).catch(String);
  await new Promise((resolve) => held.once("data", resolve).write("before "));

  const ways = {
    inPlace: (token) => Deno.writeTextFileSync(tokenFile, token),

    byRename(token) {
      Deno.writeTextFileSync(`${tokenFile}.new`, token);
      Deno.renameSync(`${tokenFile}.new`, tokenFile);
    },

    bySymlink(token) {
      Deno.writeTextFileSync(`${tokenFile}.target`, token);
      Deno.symlinkSync(`${tokenFile}.target`, `${tokenFile}.new`);
      Deno.renameSync(`${tokenFile}.new`, tokenFile);
    },
  };

  ways.inPlace(await sign({ exp: Date.now() / 1000 + 9 }));

  for (const renew of Object.values(ways)) {
    await forward.line(/The token in .* expired at .*no restart/, "stderr");
    assert.equal(await isOpen(port), false);

    renew(await sign({ exp: Date.now() / 1000 + 5 }));
    await eventually(() => isOpen(port));
  }

  held.end("after");
  assert.equal(String(await heard), "before after");
});

Deno.test("a key that is added to the key file admits, and one that is taken out ends its links", async () => {
  await using fleet = await startFleet();
  const next = await jose.generateKeyPair("RS256");
  const nextJwk = await jose.exportJWK(next.publicKey);

  const env = { FLEET_TOKEN: await sign({}) };
  const port = await listeningPort(
    fleet.client.start(["forward", fleet.uri, "0:echo", "--token", "env:FLEET_TOKEN"], { env }),
  );

  Deno.writeTextFileSync(fleet.keyFile, JSON.stringify({ keys: [issuerJwk, nextJwk] }));
  assert.equal((await fleet.pipe(await sign({}, next.privateKey))).stdout, "hello");

  const held = dial(port);
  const cut = assert.rejects(readAll(held));
  await new Promise((resolve) => held.once("data", resolve).write("hello"));

  Deno.writeTextFileSync(fleet.keyFile, JSON.stringify({ keys: [] }));
  await eventually(() => held.destroyed);
  await cut;
});

Deno.test("a provider's new key admits at the first dialling, and a provider with no rule is warned of", async () => {
  await using provider = startProvider();
  await using fleet = await startFleet("--token-issuer", provider.iss, "--token-claim", "aud=fleet");
  await fleet.share.line(/Warning.*--token-claim/, "stderr");

  const next = await jose.generateKeyPair("RS256");
  provider.keys.push({ ...await jose.exportJWK(next.publicKey), kid: "next" });

  assert.equal((await fleet.pipe(await sign({ iss: provider.iss }, next.privateKey, "next"))).stdout, "hello");
});

Deno.test("a run file's claims keep other customers out", async () => {
  await using provider = startProvider();
  await using service = await startService();
  await using server = new User();
  await using client = new User();

  const file = `${server.folder}/run.json`;
  const options = { tokenIssuer: provider.iss, tokenAudience: "fleet", "token-claim": ["owner=acme", "owner=ally"] };
  Deno.writeTextFileSync(file, JSON.stringify({ ...options, commands: [{ share: `echo=${service.port}` }] }));

  const run = server.start(["run", file]);
  const uri = /link:\S*?(?=&invite)/.exec(await run.line(/link:/))[0];

  const pipe = async (owner, timeout) =>
    await client.run(["pipe", uri, "echo", "--token", "env:TOKEN", "--timeout", timeout], {
      env: { TOKEN: await sign({ iss: provider.iss, owner }) },
      input: "hello",
    });

  assert.equal((await pipe("ally", "20")).stdout, "hello");
  assert.equal((await pipe("other", "2")).code, 1);
  assert.match((await server.run(["status"])).stdout, /token_claim/);
  assert.doesNotMatch(run.stderr, /Warning/);
});

Deno.test("a provider that serves the public is refused before any request", async () => {
  using folder = temporaryFolder();
  const open = (options) => openMesh({ home: folder.path, listen, ...options });
  const realFetch = globalThis.fetch;

  // Even with the refusal broken, nothing may leave this machine.
  globalThis.fetch = () => Promise.reject(new Error("a request was made"));

  try {
    const tokenIssuer = "https://token.actions.githubusercontent.com";

    await assert.rejects(open({ tokenIssuer }), /anybody who has an account.*--token-claim.*repository_owner/);
    await assert.rejects(open({ tokenIssuer, tokenClaims: ["aud=fleet"] }), /anybody who has an account/);
    await assert.rejects(open({ tokenIssuer, tokenClaims: ["repository=acme/app"] }), /a request was made/);
    await assert.rejects(open({ tokenClaims: ["repository=acme/app"] }), /without a token issuer/);
  } finally {
    globalThis.fetch = realFetch;
  }
});

Deno.test("whoever can mend a refused token is told its fault", async () => {
  await using fleet = await startFleet();
  const hashname = await fleet.client.hashname();

  for (
    const [claims, expected] of [
      [{ exp: 1_700_000_000 }, /token in standard input expired at 2023-11-14T22:13:20Z/],
      [{ exp: undefined }, /has no "exp"/],
      [{ sub: hashname.slice(1) }, new RegExp(`"sub".*mistyped.*${hashname}`)],
    ]
  ) {
    const { code, stderr } = await fleet.pipe(await sign(claims), "1");
    assert.equal(code, 1);
    assert.match(stderr, expected);
  }

  assert.equal((await fleet.pipe(await sign({ iss: "https://accounts.google.com" }), "3")).code, 1);
  await fleet.share.line(/Refused a token from https:..accounts.google.com.*--token-claim/, "stderr");
});

Deno.test("tokens of the sizes that GitHub, Keycloak and Entra issue link over UDP, TCP and WebSocket", async () => {
  await using provider = startProvider();
  using folder = temporaryFolder();

  const uuidOf = (index) => `00000000-0000-4000-8000-${String(index).padStart(12, "0")}`;
  const options = { tokenIssuer: provider.iss, tokenAudience: "fleet", tokenClaims: [`groups=${uuidOf(0)}`] };

  for (const scheme of ["udp", "tcp", "ws"]) {
    const home = `${folder.path}/${scheme}`;
    await using server = await openMesh({ home, listen: [`${scheme}://127.0.0.1:0`], ...options });

    // They pack to about 1,400, 2,700 and 8,000 bytes.
    for (const count of [26, 60, 195]) {
      const groups = Array.from({ length: count }, (_, index) => uuidOf(index));
      const token = await sign({ iss: provider.iss, groups });

      await using client = await openMesh({ home: `${home}-${count}`, listen });
      assert.ok((await client.link(server.toJSON(), { token })).path.startsWith(scheme));
    }
  }
});
