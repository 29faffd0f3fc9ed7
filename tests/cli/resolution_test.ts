import assert from "node:assert/strict";
import { makeCertificate } from "../support/certificate.ts";
import { User } from "../support/cli.ts";
import { NAME_SERVER, startNameServer } from "../support/name_server.ts";
import { isolatedTest } from "../support/namespace.ts";

const needs = { packages: ["dnsmasq-base", "openssl"] };

isolatedTest(import.meta, "a peer is reached by DNS, by WebFinger over HTTPS, and by its JWK", needs, async () => {
  await using server = new User();
  await using client = new User();

  const invite = new URL(await server.start(["share", "22", "--listen", "udp://127.0.0.1:4242"]).line());
  const json = JSON.parse((await server.run(["id", "--json"])).stdout);
  const ping = (args, env?) => client.run(["ping", "-c", "1", ...args], { env });

  const target = `${json.hashname}.fleet.test`;
  await using _names = await startNameServer([
    `--srv-host=_link._udp.fleet.test,${target},4242`,
    `--host-record=${target},127.0.0.1`,
    `--txt-record=${target},3a=${json.keys["3a"]}`,
  ]);

  const short = `link://fleet.test/?invite=${invite.searchParams.get("invite")}`;
  assert.match((await ping([short, "--name-server", `${NAME_SERVER.ip}:${NAME_SERVER.port}`])).stdout, /4242 direct/);

  const { cert, key } = await makeCertificate(`${server.folder}/site`);
  const tls = { cert: Deno.readTextFileSync(cert), key: Deno.readTextFileSync(key) };

  await using _site = Deno.serve({ hostname: "127.0.0.1", port: 8443, ...tls, onListen() {} }, (request) => {
    const isAda = new URL(request.url).searchParams.get("resource") === "acct:ada@127.0.0.1:8443";
    return Response.json(isAda ? { links: [{ rel: "http://telehash.org/link", href: "/ada.json" }] } : json);
  });

  assert.match((await ping(["acct:ada@127.0.0.1:8443"], { DENO_CERT: cert })).stdout, /4242 direct/);
  assert.match((await ping(["acct:ada@127.0.0.1:8443"])).stderr, /Cannot find the keys of .*certificate/);

  assert.match((await ping([(await server.run(["id", "--jwk"])).stdout])).stdout, /4242 direct/);
});
