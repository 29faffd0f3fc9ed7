import assert from "node:assert/strict";
import { encodeHex } from "../../src/base/bytes.ts";
import { hashnameOf, mapKeys } from "../../src/wire/hashname.ts";
import { formatLinkUri, handshakeUri, parseLinkUri } from "../../src/wire/uri.ts";
import { telehashVector } from "../support/vectors.ts";

const keys = { "3a": Uint8Array.from({ length: 32 }, (_, index) => index * 7) };
const secret = Uint8Array.from({ length: 16 }, (_, index) => index * 13);
const paths = [{ type: "udp4", ip: "192.0.2.7", port: 42424 }, { type: "udp6", ip: "2001:db8::1", port: 9 }];
const invite = formatLinkUri({ keys, paths, secret });

function essence(text) {
  const { keys, paths, secret, url } = parseLinkUri(text);
  return { keys, paths, secret, presented: new URL(handshakeUri(url)).search };
}

Deno.test("URIs made by telehash-js give their hashname, keys and paths", () => {
  for (const vector of telehashVector("uris").cases) {
    const uri = parseLinkUri(vector.uri);
    const usable = vector.decodedPaths.filter((path) => path.http === undefined && path.ip !== "example.com");

    assert.equal(hashnameOf(uri.keys), vector.hashname);
    assert.deepEqual(mapKeys(uri.keys, encodeHex), vector.keys);
    assert.deepEqual(uri.paths, usable);
  }
});

Deno.test("paths are embedded as in the specification", () => {
  for (const { base32, path } of telehashVector("spec-examples").uriPaths) {
    const uri = formatLinkUri({ keys, paths: [paths[0], path] });
    assert.equal(new URL(uri).searchParams.get("paths"), base32);
  }
});

Deno.test("an invite reads back whole, with an IPv4 or an IPv6 host", () => {
  assert.match(invite, /^link:\/\/192\.0\.2\.7:42424\/\?cs3a=/);
  assert.deepEqual(essence(invite).paths, [paths[0], { ...paths[0], type: "tcp4" }, paths[1]]);
  assert.deepEqual([essence(invite).keys, essence(invite).secret], [keys, secret]);
  assert.deepEqual(parseLinkUri(formatLinkUri({ keys, paths: [paths[1]] })).paths[0], paths[1]);
});

Deno.test("an invite means the same however it was pasted", () => {
  const wrapped = (separator) => invite.match(/.{1,40}/g).join(separator);

  const pastings = [
    `'${invite}'`,
    `"${invite}"`,
    `“${invite}”`,
    `<${invite}>`,
    `<URL:${invite}>.`,
    `\`${invite}\``,
    `\ufeff  ${invite}\t\r\n`,
    wrapped("\n"),
    wrapped("\r\n   "),
    wrapped("\\\n"),
    wrapped("\n> "),
    invite.replaceAll("&", "&amp;"),
    invite.toUpperCase(),
    invite.replace("/?", "?"),
  ];

  for (const pasted of pastings) assert.deepEqual(essence(pasted), essence(invite), pasted);
});

Deno.test("a wrong character anywhere in the key or the secret is reported, and the secret is not shown", () => {
  const { searchParams } = new URL(invite);

  for (const value of [searchParams.get("cs3a"), searchParams.get("invite")]) {
    // The last character has spare bits.
    for (let index = 0; index < value.length - 1; index++) {
      const typo = value.slice(0, index) + (value[index] === "a" ? "b" : "a") + value.slice(index + 1);

      assert.throws(
        () => parseLinkUri(invite.replace(value, typo)),
        (error) => /is wrong\. Copy the whole URI/.test(error.message) && !error.message.includes(typo),
      );
    }
  }
});

Deno.test("an invite that is cut inside a value says which", () => {
  const cutIn = (name) => invite.slice(0, invite.indexOf(`${name}=`) + name.length + 17);

  assert.throws(() => parseLinkUri(cutIn("cs3a")), /the 3a key has 10 bytes, needs 32/);
  assert.throws(() => parseLinkUri(cutIn("paths")), /a path is cut short/);
  assert.throws(() => parseLinkUri(cutIn("invite")), /the secret has 10 bytes, needs 16/);
  assert.throws(() => parseLinkUri(invite.replace("192.0.2.7", "192.0.2")), /"192.0.2" is not an IP address/);
  assert.throws(() => parseLinkUri(invite.replace("42424", "424240")), /should begin like link:/);
});
