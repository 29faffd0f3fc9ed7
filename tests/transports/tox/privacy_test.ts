import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { parseIp } from "../../../src/base/address.ts";
import { concatBytes, encodeText } from "../../../src/base/bytes.ts";
import { formatLinkUri } from "../../../src/wire/uri.ts";
import { encodeOnionMessage } from "../../../transports/tox/onion_message.ts";
import { toxKeyOf } from "../../../transports/tox/path.ts";
import { ToxMeshWorld } from "../../support/tox_mesh_world.ts";
import { nativeNacl } from "../../support/tox_world.ts";

/** A peer that keeps every packet sent to it, and the plain text of every box that it manages to open. */
function watchfulPeer(world, options = {}) {
  const seen = { packets: [], texts: [] };
  const host = world.network.host();

  host.nacl = {
    name: "watchful",
    publicKey: (key) => nativeNacl.publicKey(key),
    sharedKey: (...values) => nativeNacl.sharedKey(...values),
    sealInPlace: (...values) => nativeNacl.sealInPlace(...values),
    chacha20InPlace: (...values) => nativeNacl.chacha20InPlace(...values),
    poly1305: (...values) => nativeNacl.poly1305(...values),

    openInPlace(bytes, start, end, nonce, key) {
      const hasOpened = nativeNacl.openInPlace(bytes, start, end, nonce, key);
      if (hasOpened) seen.texts.push(bytes.slice(start + 16, end));
      return hasOpened;
    },
  };

  world.network.filter = (packet) => {
    if (packet.to.ip === host.ip) seen.packets.push({ ...packet, bytes: packet.bytes.slice() });
    return true;
  };

  return { ...world.peer({ host, ...options }), seen };
}

/** Whether the address is the source of a packet, or is in one: as bytes or text, before or after decryption. */
function reveals({ packets, texts }, ip) {
  const holdsIp = (bytes) =>
    [parseIp(ip), encodeText(ip)].some((form) => Buffer.from(bytes).includes(Buffer.from(form)));
  return packets.some(({ from, bytes }) => from.ip === ip || holdsIp(bytes)) || texts.some(holdsIp);
}

/** Everything that can be tried with the hashname, and even with the public keys and the Tox path. */
function tryEverything(world, peer, target) {
  const toxPaths = target.tox.paths();

  peer.dialHashname(target);
  world.clock.advance(10_000);

  peer.dial(formatLinkUri({ keys: target.mesh.keys, paths: toxPaths }));
  peer.tox.node.friends.connect(toxKeyOf(toxPaths[0]), {}).request(new Uint8Array(4), encodeText("hello"));
  world.clock.advance(30_000);
}

Deno.test("no packet that a stranger receives holds the address, while an admitted peer's do", () => {
  for (const isAdmitted of [false, true]) {
    const world = new ToxMeshWorld();

    // It has a UDP port, and takes no part in the DHT, so that any sight of its address is a leak.
    const target = world.peer({ relays: world.bootstrapNodes, isInDht: false });
    const peer = watchfulPeer(world);
    if (isAdmitted) target.mesh.admission.allow(peer.mesh.hashname);

    tryEverything(world, peer, target);
    assert.ok(peer.seen.packets.length > 100 && target.mesh.drops.get("stranger") > 0 !== isAdmitted);
    assert.equal(reveals(peer.seen, target.host.ip), isAdmitted);
  }
});

Deno.test("a target in the DHT is one node among the others: a stranger's efforts draw nothing from it", () => {
  const world = new ToxMeshWorld();
  const target = world.peer();
  const stranger = watchfulPeer(world);
  const messages = [];

  // Whatever the target wrote to the stranger would come as a data response, or as net_crypto or E3X packets.
  const receive = stranger.tox.node.onion.receive.bind(stranger.tox.node.onion);
  stranger.tox.node.onion.receive = (
    from,
    packet,
  ) => (packet[0] === 0x86 && messages.push(packet), receive(from, packet));
  tryEverything(world, stranger, target);

  const routine = [0x00, 0x01, 0x02, 0x04, 0x80, 0x81, 0x82, 0x83, 0x84, 0x85, 0x8c, 0x8d, 0x8e];
  assert.ok(target.mesh.drops.get("stranger") > 0 && target.mesh.drops.get("tox_stranger") > 0);
  assert.deepEqual(stranger.seen.packets.filter(({ bytes }) => !routine.includes(bytes[0])), []);
  assert.deepEqual(messages, []);

  // Its address is in node lists under its DHT key, as every node's is, and never beside a key that names it.
  const names = [toxKeyOf(target.tox.paths()[0]), target.mesh.keys["3a"]];
  const listings = stranger.seen.texts.filter((text) =>
    Buffer.from(text).includes(Buffer.from(parseIp(target.host.ip)))
  );
  assert.ok(listings.length > 0);
  assert.ok(!listings.some((text) => names.some((name) => Buffer.from(text).includes(Buffer.from(name)))));
});

Deno.test("a stranger who poses as the hashname's meeting point cannot redirect a guest", () => {
  const world = new ToxMeshWorld();
  const [absent, guest, squatter] = [world.peer(), world.peer(), world.peer()];
  absent.mesh.close();

  const { cipher } = squatter.mesh.identities.get("3a");
  const { attachment } = absent.mesh.identities.get("3a");
  const inner = concatBytes(
    new Uint8Array(2),
    toxKeyOf(squatter.tox.paths()[0]),
    encodeOnionMessage({ announceNodes: [], body: attachment }),
  );
  const forgery = cipher.exchangeWith(guest.mesh.keys["3a"]).sealMessage(inner);
  squatter.tox.meetingPlace.meet(absent.mesh.hashname, "host", (_request, reply) => reply(forgery));

  const link = guest.dialHashname(absent);
  world.clock.advance(10_000);

  assert.ok(guest.mesh.drops.get("forged") > 0);
  assert.equal(link.state, "unresolved");
});

Deno.test("a stranger who passes a link's packets along gets no Tox connection, and so no address", () => {
  const world = new ToxMeshWorld();
  const [server, client] = [0, 1].map(() => world.peer({ relays: world.bootstrapNodes, isInDht: false }));
  const middle = watchfulPeer(world);
  const [serverPipe, clientPipe] = [server, client].map(({ tox }) => middle.tox.pipe(tox.paths()[0], {}));

  middle.tox.start((pipe, bytes, size) => (pipe === serverPipe ? clientPipe : serverPipe).send(bytes, size));
  middle.tox.node.friends.connect(toxKeyOf(serverPipe.path), { onOnline: assert.fail });
  server.mesh.admission.allow(client.mesh.hashname);

  const link = client.dial(formatLinkUri({ keys: server.mesh.keys, paths: middle.tox.paths() }));
  world.clock.advance(20_000);

  assert.equal(link.state, "up");
  assert.equal(reveals(middle.seen, server.host.ip), false);
});
