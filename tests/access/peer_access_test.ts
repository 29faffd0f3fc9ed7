import assert from "node:assert/strict";
import { hmac } from "@noble/hashes/hmac.js";
import { sha256 } from "@noble/hashes/sha2.js";
import { p256 } from "@noble/curves/nist.js";
import { concatBytes } from "../../src/base/bytes.ts";
import { cs1c } from "../../src/e3x/sets/cs1c.ts";
import { assertEchoed, echo, serveEcho, World } from "../support/world.ts";

const badge = (service) => [{ head: { type: "badge", service } }];

function badgeRule({ messages }) {
  return messages.has("badge") ? [messages.get("badge").json.service] : undefined;
}

Deno.test("replayed handshakes do not change what a live link is granted", () => {
  const world = new World();
  const [server, client] = [world.peer(), world.peer()];
  const target = { hashname: server.mesh.hashname, keys: server.mesh.keys, paths: server.mesh.paths() };
  const recorded = [];

  server.mesh.admission.rules.add(badgeRule);
  world.filter = ({ sender, to, bytes }) => sender !== client.host || recorded.push({ to, bytes: bytes.slice() }) > 0;

  // An earlier session, the start of this one, and two renewals within it.
  for (const service of ["old", "first", "second", "latest"]) {
    if (service === "first") client.restart();

    client.mesh.link({ ...target, credentials: badge(service) });
    world.clock.advance(1000);
    assert.deepEqual(server.mesh.links.get(client.mesh.name).access.services, [service]);
  }

  const eavesdropper = world.host();

  for (const { to, bytes } of recorded.splice(0)) {
    world.carry(eavesdropper, 9, to, bytes);
    world.clock.advance(10);
    assert.deepEqual(server.mesh.links.get(client.mesh.name).access.services, ["latest"]);
  }
});

function peerWith1c(world, options = {}) {
  const host = world.host();
  const { publicKey, secretKey } = cs1c.generate(host);
  const identity = { keys: { "1c": publicKey }, secrets: { "1c": secretKey } };
  return world.peer({ host, identity, cipherSets: [cs1c], ...options });
}

/** What anybody can do to a 1c message without reading it: flip bits of its end, and put their own MAC on it. */
function relabel(packet, flips, secret) {
  const covered = packet.slice(3, -4);
  const mac = new Uint8Array(4);

  flips.forEach((flip, index) => covered[covered.length - flips.length + index] ^= flip);
  hmac(sha256, concatBytes(secret, covered.subarray(33, 37)), covered).forEach((byte, index) => mac[index % 4] ^= byte);
  return concatBytes(packet.subarray(0, 3), covered, mac);
}

Deno.test("in 1c, a guest's handshake with another key put into it does not redeem the invite for that key", () => {
  const world = new World();
  const [server, guest, thief] = [peerWith1c(world, { setUp: serveEcho }), peerWith1c(world), peerWith1c(world)];
  const invite = server.mesh.invite();

  const link = guest.dial(invite);
  const [uriMessage, linkMessage] = link.handshaker.makeRequest();
  link.close();

  const secret = p256.getSharedSecret(thief.options.identity.secrets["1c"], server.mesh.keys["1c"]).subarray(1);
  const flips = guest.mesh.keys["1c"].map((byte, index) => byte ^ thief.mesh.keys["1c"][index]);

  for (const packet of [relabel(uriMessage, [], secret), relabel(linkMessage, flips, secret)]) {
    world.carry(thief.host, 9, { ip: server.host.ip, port: 42424 }, packet);
  }

  world.clock.advance(100);
  assert.equal(server.mesh.drops.get("forged"), 0);

  const stolen = thief.dial(invite.replace(/&invite.*/, ""));
  world.clock.advance(5000);
  assert.deepEqual([stolen.state, server.mesh.admission.admitted()], ["down", []]);

  assertEchoed(world, echo(guest.dial(invite), 10));
  assert.deepEqual(server.mesh.admission.admitted(), [guest.mesh.hashname]);
  assert.equal(server.mesh.admission.recordOf(guest.mesh.hashname).answersChallenge, true);
});

Deno.test("in 1c, two guests who race for one invite do not both get in", () => {
  const world = new World();
  const server = peerWith1c(world);
  const invite = server.mesh.invite();

  for (const guest of [peerWith1c(world), peerWith1c(world)]) guest.dial(invite);
  world.clock.advance(1000);
  assert.deepEqual([server.mesh.admission.admitted().length, server.mesh.links.size], [1, 1]);
});
