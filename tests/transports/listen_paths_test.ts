import assert from "node:assert/strict";
import { reachableAddresses } from "../../transports/listen_paths.ts";

function listed(kinds: Record<string, string>) {
  const network = { addresses: () => ["127.0.0.1", "::1", ...Object.keys(kinds)], interfaceKindOf: (ip) => kinds[ip] };
  return reachableAddresses(network, [{ ip: "0.0.0.0", port: 1 }, { ip: "::", port: 1 }]).map(({ ip }) => ip);
}

const several = (kind, ipOf) => Object.fromEntries([1, 2, 3, 4, 5].map((number) => [ipOf(number), kind]));

Deno.test("bridges and tunnels crowd out neither global addresses nor the local network", () => {
  const real = { "192.168.1.20": "plain", "2001:db8:1::2": "plain", "2001:db8:2::2": "plain" };

  for (const kind of ["bridge", "tunnel"]) {
    for (const ipOf of [(n) => `172.2${n}.0.1`, (n) => `fd00:${n}::1`, (n) => `198.18.${n}.1`]) {
      const ips = listed({ ...several(kind, ipOf), ...real });

      assert.equal(ips.length, 4);
      assert.deepEqual(ips.filter((ip) => ip in real), Object.keys(real));
    }
  }
});

Deno.test("a global address is listed beside bridges whose names say nothing", () => {
  assert.ok(listed({ ...several("plain", (n) => `10.${n}.0.1`), "2001:db8::2": "plain" }).includes("2001:db8::2"));
});

Deno.test("temporary IPv6 addresses leave room for the local network and a VPN", () => {
  const ips = listed({ ...several("plain", (n) => `2001:db8::${n}`), "100.64.0.7": "tunnel", "10.0.0.2": "plain" });
  assert.deepEqual(ips.slice(0, 3), ["10.0.0.2", "100.64.0.7", "2001:db8::1"]);
});
