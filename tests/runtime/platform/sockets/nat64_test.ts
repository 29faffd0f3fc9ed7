import assert from "node:assert/strict";
import { nat64Of } from "../../../../runtime/platform/sockets/nat64.ts";

// On the right are the examples of RFC 6052, section 2.4, for 192.0.2.33.
const EXAMPLES = {
  "2001:db8:c000:aa::": "2001:db8:c000:221::",
  "2001:db8:1c0:0:aa::": "2001:db8:1c0:2:21::",
  "2001:db8:122:c000:0:aa00::": "2001:db8:122:c000:2:2100::",
  "2001:db8:122:3c0:0:ab::": "2001:db8:122:3c0:0:221::",
  "2001:db8:122:344:c0:0:aa00:0": "2001:db8:122:344:c0:2:2100:0",
  "64:ff9b::c000:aa": "64:ff9b::c000:221",
};

Deno.test("a NAT64 prefix of every length is found and used", () => {
  for (const [answer, expected] of Object.entries(EXAMPLES)) {
    assert.equal(nat64Of(["192.0.0.170", answer])("192.0.2.33"), expected);
  }
});

Deno.test("an answer that shows no NAT64 gives none, and what is near is never translated", () => {
  assert.equal(nat64Of(["192.0.0.170", "2001:db8::1", "fe80::c000:aa"]), undefined);
  for (const ip of ["127.0.0.1", "169.254.7.7", "2001:db8::1"]) {
    assert.equal(nat64Of(["64:ff9b::c000:aa"])(ip), undefined);
  }
});
