import assert from "node:assert/strict";
import { adviceOn } from "../../cli/dial_notes.ts";
import { uriIn } from "../../cli/peer_text.ts";
import { changeBetween, limitOf } from "../../cli/reach_notes.ts";
import { reachOf } from "../../runtime/endpoint/reach.ts";
import { formatLinkUri, parseLinkUri, pathsAt } from "../../src/wire/uri.ts";
import { User } from "../support/cli.ts";
import { connect, Namespace } from "../support/namespace.ts";
import { systemTest } from "../support/system.ts";

const keys = { "3a": new Uint8Array(32).fill(9) };
const at = (...ips) => ips.flatMap((ip) => pathsAt(ip, 42424));
const through = (ip) => ({ type: "peer", uri: formatLinkUri({ keys, paths: at(ip) }) });

Deno.test("paths reach as far as the widest of them, and a router as far as its own", () => {
  const cases = [
    [[], "machine"],
    [at("127.0.0.1", "::1"), "machine"],
    [at("127.0.0.1", "192.168.1.2", "fd00::2", "100.64.0.1"), "network"],
    [at("10.0.0.1", "2001:db8::1"), "anywhere"],
    [[...at("127.0.0.1"), through("192.0.2.1")], "anywhere"],
    [[...at("127.0.0.1"), through("10.0.0.1")], "network"],
    [[{ type: "tox" }], "anywhere"],
    [[{ type: "ws", url: "wss://example.org/" }], "anywhere"],
    [[{ type: "ws", url: "ws://localhost:1/" }], "machine"],
  ];

  for (const [paths, reach] of cases) assert.equal(reachOf(paths), reach, JSON.stringify(paths));
});

Deno.test("a limit comes with the option that lifts it, at both ends", () => {
  assert.equal(limitOf(at("192.0.2.1")), undefined);
  assert.match(limitOf(at("10.0.0.1")).remedy, /--router/);
  assert.match(limitOf(at("10.0.0.1"), { isRouter: true }).remedy, /^[^-]*--advertise/);
  assert.match(limitOf(at("127.0.0.1"), { hasListen: true }).remedy, /--listen/);
  assert.match(limitOf([through("10.0.0.1")]).remedy, /router on a public host/);

  assert.match(adviceOn(at("127.0.0.1")), /loopback/);
  assert.match(adviceOn(at("127.0.0.1", "10.0.0.1")), /10\.0\.0\.1:42424 is private.*--router/);
  assert.match(adviceOn(at("192.0.2.1")), /firewall/);
  assert.equal(adviceOn([...at("10.0.0.1"), through("192.0.2.1")]), undefined);
});

Deno.test("only an invite that leads nowhere counts as moved", () => {
  assert.equal(changeBetween(at("127.0.0.1"), at("10.0.0.1")), "moved");
  assert.equal(changeBetween(at("10.0.0.1"), at("10.0.0.2")), "moved");
  assert.equal(changeBetween(at("10.0.0.1"), at("192.0.2.1", "10.0.0.1")), "widened");
  assert.equal(changeBetween(at("10.0.0.1"), at("10.0.0.1", "10.0.0.2")), undefined);
  assert.equal(changeBetween(at("10.0.0.1"), at("127.0.0.1")), undefined);
});

Deno.test("of an invite that was printed again the last is used, but two invites are refused", () => {
  const invite = (ip, byte) => formatLinkUri({ keys, paths: at(ip), secret: new Uint8Array(16).fill(byte) });

  assert.equal(uriIn(`${invite("127.0.0.1", 1)}\n${invite("10.0.0.1", 1)}`, "it"), invite("10.0.0.1", 1));
  assert.throws(() => uriIn(`${invite("127.0.0.1", 1)}\n${invite("10.0.0.1", 2)}`, "it"), /more than one URI/);
});

systemTest("a share that starts before its network warns, and prints its invite again", { root: true }, async () => {
  await using near = await Namespace.create();
  await using far = await Namespace.create();
  await using server = new User({ namespace: near });
  await using guest = new User({ namespace: far });

  const share = server.start(["share", "7000"]);
  const early = await share.line();
  await share.line(/only on this machine, which has no network/, "stderr");

  const stranded = guest.start(["ping", early]);
  await stranded.line(/^No answer yet .* is loopback/, "stderr");
  await stranded.stop();

  await connect({ namespace: near, address: "10.0.0.1/24" }, { namespace: far, address: "10.0.0.2/24" });
  const late = parseLinkUri(await share.line());

  assert.deepEqual([late.host, late.secret], ["10.0.0.1", parseLinkUri(early).secret]);
  await share.line(/only on this network.*--router/, "stderr");

  Deno.writeTextFileSync(`${guest.folder}/invite.txt`, share.stdout);
  assert.equal((await guest.run(["ping", `${guest.folder}/invite.txt`, "-c", "1"])).code, 0);
});

systemTest("a further address adds no line to redirected output", { root: true }, async () => {
  await using near = await Namespace.create();
  await using far = await Namespace.create();
  await using server = new User({ namespace: near });
  await connect({ namespace: near, address: "10.0.0.1/24" }, { namespace: far });

  const share = server.start(["share", "7000"]);
  const invite = await share.line();

  await near.shell("ip address add 192.0.2.1/24 dev eth0");
  await share.line(/now at udp:\/\/192\.0\.2\.1:42424/, "stderr");
  assert.equal((await share.stop()).stdout, `${invite}\n`);
});
