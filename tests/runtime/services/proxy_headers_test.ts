import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { User } from "../../support/cli.ts";

const BELIEVED =
  `X-Hashname Proxy Remote-User X-Remote-User Remote-Groups Remote-Addr True-Client-IP X-Real-IP Client-IP
  CF-Connecting-IP CF-Access-Jwt-Assertion Fastly-Client-IP X-Cluster-Client-IP Forwarded Forwarded-For X-Forwarded
  X-Forwarded-For X-Forwarded-User X-Original-URL X-Original-Forwarded-For X-Rewrite-URL X-Auth-Request-Email X-Host
  X-WebAuth-User X-Authenticated-User Tailscale-User-Login X-Amzn-Oidc-Identity X-MS-Client-Principal-Name X-Scheme
  X-Goog-Authenticated-User-Email SSL-Client-S-DN X-SSL-Client-Verify Client-Cert Front-End-Https X-Accel-Mapping
  X-Envoy-Internal X-User`.split(/\s+/);

const ORDINARY = "authorization cookie accept user-agent origin range x-api-key x-auth-token x-csrf-token x_own".split(
  " ",
);

Deno.test("a web server gets no header from a peer that it would believe of a proxy, in any spelling", async () => {
  await using server = new User();
  await using client = new User();
  await using web = createServer((request, response) => response.end(JSON.stringify(request.headers)));
  await once(web.listen(0, "127.0.0.1"), "listening");

  const host = `127.0.0.1:${web.address().port}`;
  const invite = await server.start(["share", `web=http://${host}`]).line();
  const expected = { host, "connection": "close", "x-hashname": await client.hashname() };

  for (const mark of ["-", "_", ".", "~"]) {
    const framing = mark === "-" ? [] : ["Content-Length", "Transfer-Encoding"];
    const names = [...[...BELIEVED, ...framing].map((name) => name.replaceAll("-", mark)), ...ORDINARY];
    const headers = [...names.map((name) => `${name}: 1`), "Connection: x-hashname, host"];

    const { stdout } = await client.run(["fetch", invite, "/", ...headers.flatMap((header) => ["-H", header])]);
    assert.deepEqual(JSON.parse(stdout), { ...expected, ...Object.fromEntries(ORDINARY.map((name) => [name, "1"])) });
  }
});
