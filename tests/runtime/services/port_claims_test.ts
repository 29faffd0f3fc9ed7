import assert from "node:assert/strict";
import { SILENT } from "../../../runtime/platform/log.ts";
import { KEEP_MS, MAX_KEPT, MAX_KEPT_PER_HOME, PortClaims } from "../../../runtime/services/port_claims.ts";
import { World } from "../../support/world.ts";

const tcp = (port, ip = "127.0.0.1") => ({ protocol: "tcp", ip, port });

function setUp() {
  const { clock } = new World();
  const revocations = {};
  const writes = [];
  const home = { log: SILENT, read: (_, decode) => decode(writes.at(-1)), write: (_, value) => writes.push(value) };
  const start = () => new PortClaims({ clock, home, file: "ports", revokedAt: (name) => revocations[name] ?? 0 });

  return { clock, revocations, writes, start, claims: start() };
}

const isFreeFor = (claims, name, port) => claims.available(name, [port]).length > 0;

Deno.test("a kept port is its home's first choice, and nobody else's until the time is up", () => {
  const { claims, clock } = setUp();
  claims.keep(claims.claim("ann", tcp(2)));
  clock.advance(KEEP_MS - 1);

  assert.deepEqual(claims.available("ann", [tcp(1), tcp(2)]), [tcp(2), tcp(1)]);
  assert.deepEqual(claims.available("bob", [tcp(1), tcp(2), tcp(2, "0.0.0.0")]), [tcp(1)]);
  assert.ok(isFreeFor(claims, "bob", { ...tcp(2), protocol: "udp" }));

  clock.advance(1);
  assert.ok(isFreeFor(claims, "bob", tcp(2)));
});

Deno.test("a port that was given up, or whose home was revoked, is free at once", () => {
  const { claims, revocations } = setUp();
  claims.keep(claims.claim("ann", tcp(1)));
  claims.release(claims.claim("ann", tcp(1)));
  assert.ok(isFreeFor(claims, "bob", tcp(1)));

  claims.keep(claims.claim("ann", tcp(1)));
  revocations.ann = 5;
  assert.ok(isFreeFor(claims, "bob", tcp(1)));
});

Deno.test("claims outlast our crash, unless they had run out, and are written sparingly", () => {
  const { claims, clock, start, writes } = setUp();
  claims.keep(claims.claim("ann", tcp(1)));
  claims.claim("ann", tcp(2));

  for (let count = 0; count < 100; count++) {
    const claim = claims.claim("bob", tcp(3));
    clock.advance(10);
    claims.release(claim);
    clock.advance(10);
  }

  assert.equal(writes.length, 1);
  clock.advance(KEEP_MS + 20_000);
  assert.deepEqual(start().available("eve", [tcp(1), tcp(2), tcp(3)]), [tcp(1), tcp(3)]);
});

Deno.test("only so many ports are kept, for one home and for all", () => {
  const { claims } = setUp();

  for (let port = 1; port <= MAX_KEPT_PER_HOME + 1; port++) claims.keep(claims.claim("ann", tcp(port)));
  assert.deepEqual(claims.available("bob", [tcp(1), tcp(2)]), [tcp(1)]);

  for (let index = 0; index <= MAX_KEPT - MAX_KEPT_PER_HOME; index++) {
    claims.keep(claims.claim(`home ${index}`, tcp(1000 + index)));
  }
  assert.deepEqual(claims.available("bob", [tcp(2), tcp(3)]), [tcp(2)]);
});
