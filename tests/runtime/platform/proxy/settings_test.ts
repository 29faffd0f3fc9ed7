import assert from "node:assert/strict";
import { ProxySettings } from "../../../../runtime/platform/proxy/settings.ts";
import { parseProxyServer } from "../../../../runtime/text/proxy_url.ts";
import { encodeText } from "../../../../src/base/bytes.ts";

const settingsOf = (variables, given?) => new ProxySettings(given, (name) => variables[name]);

Deno.test("a proxy is read as curl reads it, and no error shows its password", () => {
  assert.deepEqual(parseProxyServer("Proxy.test:3128"), { type: "http", host: "proxy.test", port: 3128 });
  assert.deepEqual(parseProxyServer("socks5h://[::1]/"), { type: "socks5", host: "::1", port: 1080 });
  assert.equal(parseProxyServer("socks5://a.test:80").port, 80);

  const { credentials } = parseProxyServer("http://ad%40a:1%é@a.test");
  assert.deepEqual(credentials, { user: encodeText("ad@a"), password: encodeText("1%é") });

  for (const text of ["ftp://a:secret@b", "http://a:secret/x@b", "a:secret@b:99999", "http://a:secret@"]) {
    assert.throws(() => parseProxyServer(text), ({ message }) => /needs/.test(message) && !/secret/.test(message));
  }
});

Deno.test("loopback and link-local addresses never go to a proxy", () => {
  for (const host of ["127.0.0.1", "127.9.9.9", "::1", "localhost", "App.Localhost.", "169.254.7.7", "fe80::1"]) {
    assert.equal(settingsOf({}, "proxy.test").serverFor({ host, port: 80 }), undefined, host);
  }
});

Deno.test("NO_PROXY names domains, addresses, ranges and ports", () => {
  const settings = settingsOf({ ALL_PROXY: "p.test", NO_PROXY: ".a.test, b.test:81,10.1.0.0/15 fd00::/8,fc00::1,0.7" });
  const isDirect = (host, port = 80) => settings.serverFor({ host, port }) === undefined;

  for (const host of ["a.test", "x.A.test", "10.0.255.1", "fd12::1", "fc00::1"]) assert.ok(isDirect(host), host);
  for (const host of ["xa.test", "b.test", "10.2.0.7", "fc00::2"]) assert.ok(!isDirect(host), host);

  assert.ok(isDirect("b.test", 81));
  assert.equal(settingsOf({ ALL_PROXY: "p.test", NO_PROXY: "*" }).serverFor({ host: "a", port: 1 }), undefined);
});

Deno.test("a variable that cannot be read is passed over, and a given proxy that cannot is an error", () => {
  assert.equal(settingsOf({ HTTPS_PROXY: "socks4://a", ALL_PROXY: "b" }).server.host, "b");
  assert.match(settingsOf({ HTTPS_PROXY: "socks4://a" }).fault, /\$HTTPS_PROXY is not used: found "socks4/);
  assert.equal(settingsOf({ HTTPS_PROXY: "a" }, "b").server.host, "b");
  assert.throws(() => settingsOf({}, "socks4://a"), SyntaxError);
});
