import assert from "node:assert/strict";
import { Drops } from "../../src/base/drops.ts";
import { randomBytes } from "../../src/base/random.ts";
import { ANNOUNCE_INTERVAL_MS, Discovery, encodeAnnouncement, MAX_NEIGHBOURS } from "../../src/mesh/discovery.ts";
import { hashnameOf } from "../../src/wire/hashname.ts";
import { encodePacket } from "../../src/wire/lob.ts";
import { SimulatedNetwork } from "../../transports/simulated/network.ts";

const ASK = encodePacket({ ask: true });
const FROM = { ip: "10.0.0.2", port: 4242 };

function setUp() {
  const network = new SimulatedNetwork();
  const host = network.host();
  const newKeys = () => ({ "3a": randomBytes(host.random, 32) });
  const [sent, heard, drops, keys] = [[], [], new Drops(), newKeys()];

  const discovery = new Discovery({
    clock: host.clock,
    drops,
    keys,
    port: 1,
    broadcast: (packet) => sent.push(packet),
  });
  discovery.onDiscover = (contact) => heard.push(contact);

  return { clock: network.clock, host, newKeys, sent, heard, drops, keys, discovery };
}

Deno.test("an endpoint announces itself every ten seconds, and only while discovery is on", () => {
  const { clock, host, sent, discovery } = setUp();

  discovery.startAnnouncing();
  clock.advance(3 * ANNOUNCE_INTERVAL_MS);
  assert.equal(sent.length, 4);

  discovery.stop();
  discovery.receive(FROM, ASK);
  clock.advance(3 * ANNOUNCE_INTERVAL_MS);
  assert.deepEqual([sent.length, host.resources], [4, 0]);
});

Deno.test("a neighbour is reported once for each address, and forgotten when it falls silent", () => {
  const { clock, newKeys, heard, keys, discovery } = setUp();
  const neighbour = newKeys();

  for (const port of [1, 1, 2]) discovery.receive({ ...FROM, port }, encodeAnnouncement(neighbour));
  discovery.receive(FROM, encodeAnnouncement(keys));

  assert.deepEqual(heard.map(({ paths }) => paths.map(({ port }) => port)), [[1], [2, 1]]);
  assert.deepEqual(discovery.find(hashnameOf(neighbour)).keys, neighbour);

  clock.advance(4 * ANNOUNCE_INTERVAL_MS);
  assert.equal(discovery.find(hashnameOf(neighbour)), undefined);
});

Deno.test("a crowd that keeps asking gets two answers a second, and fills only a bounded table", () => {
  const { clock, newKeys, sent, heard, drops, discovery } = setUp();
  discovery.startAnnouncing();

  for (let count = 0; count < 5000; count++) {
    discovery.receive(FROM, count % 3 === 0 ? ASK : encodeAnnouncement(newKeys()));
    clock.advance(1);
  }

  assert.ok(sent.length >= 10 && sent.length <= 11, `${sent.length} announcements`);
  assert.equal(heard.filter(({ hashname }) => discovery.find(hashname)).length, MAX_NEIGHBOURS);
  assert.ok(drops.get("discovery_rate") > 3000);
});
