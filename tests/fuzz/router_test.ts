import assert from "node:assert/strict";
import * as fc from "fast-check";
import { RouterMeetingPlace } from "../../channels/connect/meeting_place.ts";
import { isResponse } from "../../runtime/features/port_mapping/nat_pmp.ts";
import { locationIn, servicesIn } from "../../runtime/features/port_mapping/upnp.ts";
import { nextHopInRouteTable } from "../../runtime/platform/default_route.ts";
import { concatBytes, decodeText, encodeText } from "../../src/base/bytes.ts";
import { encodeAttachment } from "../../src/e3x/handshake.ts";
import { cloak } from "../../src/wire/cloak.ts";
import { encodePacket } from "../../src/wire/lob.ts";
import { formatUriFragment, readUriFragment } from "../../src/wire/uri_fragment.ts";
import { damaged, fuzz } from "../support/fuzz.ts";
import { RouterWorld, ticketUriOf } from "../support/router_world.ts";
import { assertEchoed, echo } from "../support/world.ts";

const world = new RouterWorld({ delayMs: 1 });
const { router, server, client, link } = world.trio("symmetric");
const member = world.member([router]);
new RouterMeetingPlace(server.routers).meet("a-b", "host", (message, reply) => reply(message));

const known = [server.mesh.name, member.mesh.name, router.mesh.name, ticketUriOf(server.mesh.invite()), "a-b", true, 1];
const anything = fc.oneof(fc.constantFrom(...known), fc.constantFrom(...known), fc.jsonValue({ maxDepth: 1 }));
const members = { peer: anything, uri: anything, point: anything, host: anything, guest: anything };

const opens = fc.record({
  type: fc.constantFrom("peer", "connect", "hashmesh:meet"),
  head: fc.record(members, { requiredKeys: [] }),
  body: damaged([
    encodePacket({ type: "link", csid: "3a", proof: "a".repeat(26) }, encodeAttachment(member.mesh.keys, "3a")),
    encodePacket({ type: "uri", uri: `link:///#${"a".repeat(13)}` }),
    encodePacket(Uint8Array.of(0x3a), new Uint8Array(200)),
  ]),
});

/** A fault inside any mesh is thrown by the clock. */
function assertStillRouting() {
  world.clock.advance(100);
  assertEchoed(world, echo(link, 10), 10_000);
}

fuzz(
  "a router and its members outlive nonsense from a member, a guest or the router",
  opens,
  ({ type, head, body }) => {
    const links = [member.mesh.links.get(router.mesh.name), client.mesh.links.get(router.mesh.name)];
    for (const from of [...links, router.mesh.links.get(server.mesh.name)]) from!.notify({ type, ...head }, body);

    assertStillRouting();
  },
);

const bridged = concatBytes(new Uint8Array(2), link.session!.remoteToken, new Uint8Array(82));
const batches = damaged(
  [0, 1, 2].map((layers) => concatBytes(...[1, 2, 3].map(() => cloak(world.host(), bridged, layers)))),
);
const sizes = fc.oneof(fc.constantFrom(100, 108, 116), fc.integer({ min: 1, max: 400 }));

fuzz("a bridge outlives any batch", fc.tuple(batches, sizes), ([batch, size]) => {
  router.mesh.receive(router.mesh.links.get(client.mesh.name)!.pipe!, batch, size);
  assertStillRouting();
});

const texts = (...samples: string[]) => damaged(samples.map(encodeText)).map(decodeText);

fuzz(
  "a fragment that can be read is written back to the same",
  texts(`${"b".repeat(12)}a.mfrgg`, "a".repeat(32)),
  (text) => {
    const fragment = readUriFragment(`link:///#${text}`);
    if (fragment) assert.deepEqual(readUriFragment(`link:///#${formatUriFragment(fragment)}`), fragment);
  },
);

const DESCRIPTION = "<URLBase>http://10.0.0.1:80</URLBase><service><serviceType>" +
  "urn:schemas-upnp-org:service:WANIPConnection:1</serviceType><controlURL>/control</controlURL></service>";

fuzz(
  "a UPnP device can point only at itself",
  texts(DESCRIPTION, "OK\r\nLOCATION: http://10.0.0.1:80/a\r\n"),
  (text) => {
    const urls = [
      locationIn(encodeText(text), "10.0.0.1"),
      ...servicesIn(text, new URL("http://10.0.0.1")).map(({ url }) => url),
    ];
    assert.ok(urls.every((url) => url === undefined || url.hostname === "10.0.0.1"));
  },
);

fuzz(
  "a NAT-PMP success is taken only if it is whole",
  damaged([Uint8Array.of(0, 129, ...new Uint8Array(14))]),
  (bytes) => {
    if (isResponse(bytes, Uint8Array.of(0, 1, ...new Uint8Array(10)))) {
      assert.ok(
        bytes.length >= 16 || bytes[2] || bytes[3],
      );
    }
  },
);

Deno.test("the default gateway is the route to everywhere with the lowest metric", () => {
  const table = [
    "Iface Destination Gateway Flags RefCnt Use Metric Mask MTU Window IRTT",
    "wlan0 00000000 0102A8C0 0003 0 0 600 00000000 0 0 0",
    "eth0 00000000 0101A8C0 0003 0 0 100 00000000 0 0 0",
    "tun0 00000000 0100080A 0003 0 0 0 00000080 0 0 0",
    "eth0 0001A8C0 00000000 0001 0 0 0 00FFFFFF 0 0 0",
    "",
  ];

  assert.equal(nextHopInRouteTable(table.join("\n")), "192.168.1.1");
  assert.equal(nextHopInRouteTable(table.slice(3).join("\n")), undefined);
});
