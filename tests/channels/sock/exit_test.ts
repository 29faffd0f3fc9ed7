import assert from "node:assert/strict";
import { allowedAddresses } from "../../../channels/sock/bind.ts";
import { AddressRange } from "../../../channels/sock/exit.ts";
import { parsePortRange } from "../../../runtime/text/port_range.ts";

Deno.test("a range includes its own addresses, however they are spelt, and no others", () => {
  for (
    const [range, inside, outside] of [
      ["192.168.0.0/23", ["192.168.0.0", "192.168.1.255", "::ffff:192.168.1.1"], ["192.168.2.0", "::c0a8:1", "name"]],
      ["192.0.2.7", ["192.0.2.7"], ["192.0.2.6"]],
      ["fd00::/8", ["FDAB::1"], ["fc00::1", "253.0.0.1"]],
      ["0.0.0.0/0", ["192.0.2.1", "10.0.0.1"], ["127.0.0.1", "169.254.0.7", "0.0.0.0", "224.0.0.1", "2001:db8::1"]],
      ["::/0", ["2001:db8::1"], ["::1", "::", "fe80::1", "::ffff:127.0.0.1", "::ffff:10.0.0.1"]],
      ["127.0.0.0/8", ["127.1.2.3"], ["::1"]],
    ]
  ) {
    assert.deepEqual([...inside, ...outside].filter((ip) => new AddressRange(range).includes(ip)), inside, range);
  }
});

Deno.test("a range that is malformed or ambiguous is refused", () => {
  for (const text of ["", "10/8", "10.0.0.0/33", "10.0.0.0/", "lan", "::ffff:10.0.0.0/8"]) {
    assert.throws(() => new AddressRange(text), /needs a range such as/, text);
  }

  assert.throws(() => new AddressRange("192.168.1.5/24"), /range 192.168.1.0\/24 or the one address 192.168.1.5/);
});

Deno.test("a bind gets only the addresses and ports of its ranges", () => {
  const ranges = ["8000-8001", "0.0.0.0:9000"].map(parsePortRange);
  const allowed = (src) => allowedAddresses({ src }, ranges).map(({ ip, port }) => `${ip}:${port}`);

  assert.deepEqual(allowed(undefined), ["127.0.0.1:8000", "127.0.0.1:8001", "0.0.0.0:9000"]);
  assert.deepEqual(allowed({ port: 8001 }), ["127.0.0.1:8001"]);
  assert.deepEqual(allowed({ ip: "0.0.0.0" }), ["0.0.0.0:9000"]);

  for (const src of [{ port: 8002 }, { port: "8000" }, { port: 8000.5 }, { ip: "0.0.0.0", port: 8000 }, 7]) {
    assert.deepEqual(allowed(src), []);
  }

  for (const text of ["9-8", "0-80", "1-70000", "host:80", "-80", ""]) {
    assert.throws(() => parsePortRange(text), /found/);
  }
});
