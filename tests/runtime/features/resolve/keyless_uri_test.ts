import assert from "node:assert/strict";
import { resolveKeylessUri } from "../../../../runtime/features/resolve/keyless_uri.ts";
import { MAX_DOCUMENT_BYTES } from "../../../../runtime/platform/http/web_json.ts";
import { encodeJwk } from "../../../../src/wire/jwk.ts";
import { decodeLinkJson } from "../../../../src/wire/link_json.ts";
import { parseLinkUri } from "../../../../src/wire/uri.ts";
import identities from "../../../fixtures/telehash/identities.json" with { type: "json" };
import { NAME_SERVER, startNameServer } from "../../../support/name_server.ts";
import { isolatedTest } from "../../../support/namespace.ts";

const [{ identity }, { identity: other }] = identities.cases;
const LINK = { hashname: identity.hashname, keys: identity.keys, paths: [{ type: "udp4", ip: "127.0.0.1", port: 9 }] };
const SECRET = "a".repeat(26);

function resolve(text, options) {
  return resolveKeylessUri(parseLinkUri(text), options);
}

/** Each page is a JSON value, or a function that gives one or a Response. */
function site(pages) {
  const requests = [];

  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, (request) => {
    const url = new URL(request.url);
    requests.push(url);

    const page = pages[url.pathname] ?? new Response(null, { status: 404 });
    const content = typeof page === "function" ? page(url) : page;
    return content instanceof Response ? content : Response.json(content);
  });

  return { origin: `http://127.0.0.1:${server.addr.port}`, requests, [Symbol.asyncDispose]: () => server.shutdown() };
}

const finger = (href) => ({ links: [{ rel: "self", href: "/no" }, { rel: "http://telehash.org/link", href }] });

Deno.test("WebFinger leads to link JSON, and is told no secret", async () => {
  await using server = site({
    "/.well-known/webfinger": finger("/moved"),
    "/moved": (url) => Response.redirect(new URL("/link.json", url)),
    "/link.json": LINK,
  });

  assert.deepEqual(await resolve(`${server.origin}/~ada?page=2&invite=${SECRET}#part`), decodeLinkJson(LINK));

  const asked = server.requests.find(({ pathname }) => pathname === "/.well-known/webfinger").searchParams;
  assert.deepEqual([...asked], [["resource", `${server.origin}/~ada?page=2`], ["rel", "http://telehash.org/link"]]);
  assert.ok(server.requests.every(({ href }) => !href.includes(SECRET)));
});

Deno.test("OpenID Connect gives the first hashname key, at the host's default port", async () => {
  const jwkOf = ({ keys }) => encodeJwk(decodeLinkJson({ keys }));

  await using server = site({
    "/realm/.well-known/openid-configuration": ({ origin }) => ({ issuer: `${origin}/realm`, jwks_uri: `${origin}/k` }),
    "/k": { keys: [{ kty: "RSA" }, jwkOf(identity), jwkOf(other)] },
    "/posing/.well-known/openid-configuration": ({ origin }) => ({ issuer: `${origin}/realm`, jwks_uri: "/k" }),
  });

  const { hashname, paths } = await resolve(`${server.origin}/realm/`);
  assert.equal(hashname, identity.hashname);
  assert.deepEqual(paths, ["udp4", "tcp4"].map((type) => ({ type, ip: "127.0.0.1", port: 42424 })));

  await assert.rejects(resolve(`${server.origin}/posing`), /names another issuer/);
});

Deno.test("a document that is missing, huge, endless or no link is named as the cause", async () => {
  await using server = site({
    "/.well-known/webfinger": (url) => finger(new URL(url.searchParams.get("resource")).pathname),
    "/huge": { padding: "x".repeat(MAX_DOCUMENT_BYTES) },
    "/loop": (url) => Response.redirect(url),
    "/file": () => Response.redirect("file:///nothing"),
    "/html": () => new Response("<html>"),
    "/empty": {},
  });

  for (
    const [path, message] of Object.entries({
      missing: /answered 404/,
      huge: /larger than 262144 bytes/,
      loop: /redirects more than 3 times/,
      file: /points away from HTTPS/,
      html: /not a JSON object/,
      empty: /has no "keys"/,
    })
  ) await assert.rejects(resolve(`${server.origin}/${path}`), { code: "PEER_NOT_FOUND", message });
});

Deno.test("a link URI with an address and no key is taken for one that was cut", async () => {
  await assert.rejects(resolve("link://127.0.0.1:42424/"), /it has no key.*put it in quotes/);
});

isolatedTest(
  import.meta,
  "dnsmasq's SRV and TXT records give keys and paths",
  { packages: ["dnsmasq-base"] },
  async () => {
    const good = `${identity.hashname}.fleet.test`;
    const posing = `${other.hashname}.fleet.test`;
    const rsa = identity.keys["2a"];

    await using _server = await startNameServer([
      `--srv-host=_link._udp.fleet.test,${posing},1,0`,
      `--srv-host=_link._udp.fleet.test,${good},4242,1`,
      `--srv-host=_link._udp.posing.test,${posing},1`,
      `--host-record=${good},${posing},127.0.0.1,::1`,
      `--txt-record=${posing},3a=${identity.keys["3a"]}`,
      ...[`2a2=${rsa.slice(250)}`, `1a=${identity.keys["1a"]}`, "v=spf1", `2a=${rsa.slice(0, 250)}`]
        .concat(`3a=${identity.keys["3a"]}`).map((text) => `--txt-record=${good},${text}`),
    ]);

    const options = { nameServer: NAME_SERVER };
    const { paths, ...found } = await resolve("link://fleet.test/", options);

    assert.deepEqual({ ...found, paths: LINK.paths }, decodeLinkJson(LINK));
    assert.deepEqual(paths.map(({ type, ip, port }) => `${type} ${ip} ${port}`), [
      "udp4 127.0.0.1 4242",
      "tcp4 127.0.0.1 4242",
      "udp6 ::1 4242",
      "tcp6 ::1 4242",
    ]);

    await assert.rejects(resolve("link://posing.test/", options), /are not the keys of that hashname/);
    await assert.rejects(resolve("link://absent.test/", options), /DNS: _link._udp.absent.test has no SRV record/);

    // A web address promises HTTPS, which neither DNS nor plain HTTP can keep.
    await assert.rejects(resolve("https://fleet.test/", options), { code: "PEER_NOT_FOUND" });
    await assert.rejects(resolve("http://fleet.test/", options), /only taken over HTTPS/);
  },
);
