import assert from "node:assert/strict";
import { asAdvertised, setAdvertised } from "../../runtime/features/advertise/addresses.ts";
import { parseAdvertisedUrl } from "../../runtime/text/listen_url.ts";
import { describePath } from "../../src/wire/path.ts";
import { parseLinkUri } from "../../src/wire/uri.ts";
import { User } from "../support/cli.ts";
import { Internet } from "../support/real_nats.ts";
import { systemTest } from "../support/system.ts";

const placesIn = (uri) => parseLinkUri(uri).paths.map(describePath);

Deno.test("an advertised address needs a host that can be dialled, and a port", () => {
  assert.equal(parseAdvertisedUrl(" UDP://[2001:DB8::1]:5/ "), "udp://[2001:db8::1]:5");
  assert.equal(parseAdvertisedUrl("tcp://Example.org:443"), "tcp://example.org:443");

  assert.throws(() => parseAdvertisedUrl("udp://192.0.2.1"), /needs udp:\/\/HOST:PORT/);
  assert.throws(() => parseAdvertisedUrl("udp://42424"), /needs udp:\/\/HOST:PORT/);
  assert.throws(() => parseAdvertisedUrl("udp://192.0.2.1:0"), /port 0/);
  assert.throws(() => parseAdvertisedUrl("udp://0.0.0.0:1"), /nobody can dial/);
  assert.throws(() => parseAdvertisedUrl("192.0.2.1:1"), /needs udp:\/\/HOST:PORT, tcp/);
});

Deno.test("it takes the place of all own addresses but public ones of the other family", () => {
  const endpoint = {};
  const own = ["10.0.0.1", "198.51.100.1", "fd00::1", "2001:db8::1"].map((ip) => ({ ip, port: 7 }));
  assert.deepEqual(asAdvertised(endpoint, "udp", own), own);

  setAdvertised(endpoint, [{ protocol: "udp", ip: "192.0.2.1", port: 9 }]);
  assert.deepEqual(asAdvertised(endpoint, "udp", own), [{ ip: "192.0.2.1", port: 9 }, own[3]]);
  assert.deepEqual(asAdvertised(endpoint, "ws", own), [{ ip: "192.0.2.1", port: 7 }, own[3]]);
  assert.deepEqual(asAdvertised(endpoint, "tcp", []), []);
});

Deno.test("an advertised name is looked up, and the stated port leads the invite", async () => {
  await using user = new User();
  const listen = ["--listen", "udp://127.0.0.1:0", "--listen", "tcp://127.0.0.1:0"];
  const invite = parseLinkUri(await user.start(["share", "22", ...listen, "--advertise", "tcp://localhost:9"]).line());

  assert.match(invite.url.host, /^(127\.0\.0\.1|\[::1\]):9$/);
});

systemTest("a router behind a cloud's NAT hands out only its public address", {
  root: true,
  packages: ["nftables"],
}, async () => {
  await using internet = await Internet.create();
  const cloud = await internet.nat("port-restricted");
  const { outerIp } = cloud;

  await using host = new User({ namespace: await cloud.host() });
  await using server = new User({ namespace: await (await internet.nat("port-restricted")).host() });
  await using guest = new User({ namespace: await (await internet.nat("port-restricted")).host() });
  await using walled = new User({ namespace: await (await internet.nat("udp-blocked")).host() });
  await cloud.namespace.shell(`nft add rule inet filter prerouting iifname wan dnat ip to 192.168.1.2`);

  const router = host.start(["router", "--tox", "--advertise", `udp://${outerIp}:42424`]);
  const uri = await router.line();
  const places = [`udp://${outerIp}:42424`, `tcp://${outerIp}:42424`, `ws://${outerIp}:42425`, "tox"];

  assert.deepEqual(placesIn(uri).map((place) => place.replace(/\/$/, "")), places);
  assert.ok((await router.line()).startsWith(`${outerIp}:42424:`));

  const share = server.start(["share", "22", "--router", uri, "--uses", "2"]);
  const invite = await share.line();
  assert.deepEqual(placesIn(parseLinkUri(invite).paths.find(({ type }) => type === "peer").uri), placesIn(uri));

  await Promise.all([
    guest.start(["ping", invite, "-c", "100", "-i", "0.2"]).line(/ direct$/),
    walled.start(["ping", invite, "-c", "1"]).line(/ relayed$/),
  ]);

  assert.doesNotMatch(router.stderr + share.stderr, /works only/);
});
