import assert from "node:assert/strict";
import * as fc from "fast-check";
import { SockServices } from "../../channels/sock/services.ts";
import { handleStreams } from "../../channels/stream.ts";
import { Budget, openAccount } from "../../src/base/budget.ts";
import { decodeHex } from "../../src/base/bytes.ts";
import { portableNacl } from "../../src/crypto/portable.ts";
import { cborPayload } from "../../src/e3x/cbor_payload.ts";
import { lobPayload } from "../../src/e3x/lob_payload.ts";
import { Frame } from "../../src/e3x/payload.ts";
import { SendBuffer } from "../../src/e3x/reliable/send_buffer.ts";
import { ReplayWindow } from "../../src/e3x/replay_window.ts";
import { decodeBase32, encodeBase32 } from "../../src/wire/base32.ts";
import { ChunkReader, encodeChunks } from "../../src/wire/chunking.ts";
import { decloakInPlace } from "../../src/wire/cloak.ts";
import { decodeIdentity } from "../../src/wire/identity.ts";
import { decodeLinkJson } from "../../src/wire/link_json.ts";
import { decodePacket, encodePacket } from "../../src/wire/lob.ts";
import { parseLinkUri } from "../../src/wire/uri.ts";
import { damaged, fuzz } from "../support/fuzz.ts";
import { telehashVector } from "../support/vectors.ts";
import { assertEchoed, echo, pattern, serveEcho, World } from "../support/world.ts";

const vector = telehashVector("cs3a-js");
const inners = [...vector.handshakes, ...vector.channel].map(({ inner }) => decodeHex(inner));
const outers = [...vector.handshakes, ...vector.channel].map(({ packet }) => decodeHex(packet));

/** Values that a careless reader trips over, among ordinary JSON. */
const nonsense = fc.oneof(
  fc.jsonValue({ maxDepth: 2 }),
  fc.constantFrom(true, -1, 0, 1, 2 ** 32, 1e308, "", "__proto__", { toString: 0 }, [[]], "a".repeat(26)),
);

const someOf = (members) => fc.record(members, { requiredKeys: [], noNullPrototype: true });
const orNonsense = (...values) => fc.oneof(fc.constantFrom(...values), nonsense);
const uint32 = fc.oneof(fc.nat(12), fc.nat(300), fc.nat(2 ** 32 - 1));

function throwsOnlySyntaxErrors(read) {
  try {
    read();
  } catch (error) {
    assert.ok(error instanceof SyntaxError, error);
    assert.doesNotMatch(error.message, /\p{Cc}/u);
  }
}

fuzz("base32 reads back what it wrote", fc.uint8Array({ maxLength: 80 }), (bytes) => {
  assert.deepEqual(decodeBase32(encodeBase32(bytes)), bytes);
});

fuzz("LOB splits any bytes into a head and a body that join up again", damaged(inners), (bytes) => {
  const packet = decodePacket(bytes);
  if (packet) assert.deepEqual(encodePacket(packet.head, packet.body), bytes);
});

fuzz(
  "the chunk reader finds a packet after any noise and 256 zeros",
  fc.tuple(fc.uint8Array({ maxLength: 3000 }), fc.uint8Array({ minLength: 1, maxLength: 600 }), fc.nat(254)),
  ([noise, packet, size]) => {
    let last;
    const reader = new ChunkReader(600, { onPacket: (packet) => last = packet.slice() });

    for (const bytes of [noise, new Uint8Array(256), encodeChunks(packet, size + 2)]) reader.push(bytes);
    assert.deepEqual(last, packet);
  },
);

fuzz("peeling a cloak ends on a plain packet or on nothing", damaged(outers), (bytes) => {
  const start = decloakInPlace(portableNacl, bytes, 0, bytes.length);
  assert.ok(start === -1 || (bytes[start] === 0 && start % 8 === 0));
});

const uris = telehashVector("uris").cases.map(({ uri }) => new TextEncoder().encode(uri));

fuzz("a damaged URI is read, or refused in one line", damaged(uris), (bytes) => {
  throwsOnlySyntaxErrors(() => parseLinkUri(new TextDecoder().decode(bytes)));
});

const keyLists = fc.oneof(nonsense, fc.dictionary(fc.constantFrom("3a", "1A", "00", "\n"), orNonsense("a".repeat(52))));

fuzz(
  "odd link JSON and identities are read, or refused in one line",
  someOf({ keys: keyLists, secrets: keyLists, hashname: nonsense, paths: nonsense }),
  (value) => [decodeLinkJson, decodeIdentity].forEach((decode) => throwsOnlySyntaxErrors(() => decode(value))),
);

const path = someOf({
  type: orNonsense("udp4", "udp6", "peer"),
  ip: orNonsense("198.19.0.1", "::", "127.0.0.1", "224.0.0.1"),
  port: orNonsense(9, 65536),
  url: nonsense,
});

const heads = someOf({
  type: orNonsense("path", "stream", "sock", "echo"),
  end: orNonsense(true),
  paths: fc.oneof(fc.array(path), nonsense),
  path,
  enc: orNonsense("json", "lob", "binary"),
  chunk: orNonsense(true),
  sock: orNonsense("connect"),
  service: orNonsense("web"),
});

const rareHeads = someOf({ err: nonsense, echo: orNonsense(true), part: fc.oneof(fc.array(uint32), nonsense) });

const frames = fc.record({
  id: uint32.filter((id) => id > 0),
  seq: uint32,
  ack: fc.oneof(fc.constant(-1), uint32),
  miss: fc.array(uint32, { maxLength: 6 }),
  head: fc.option(fc.oneof(heads, heads, rareHeads).filter((head) => Object.keys(head).length > 0), { nil: undefined }),
  body: fc.oneof(fc.uint8Array(), fc.constantFrom(...inners.slice(0, 6))),
}).map(({ id, seq, ack, miss, head, body }) => {
  const frame = Object.assign(new Frame().reset(id, head, body), { seq, ack, missCount: ack < 0 ? 0 : miss.length });
  frame.miss.set(miss);
  return frame;
});

function encodeFrame(format, frame) {
  const output = new Uint8Array(format.overhead(frame) + frame.bodyLength);
  return output.subarray(0, format.encode(frame, output, 0));
}

for (const format of [lobPayload, cborPayload]) {
  const essence = ({ id, seq, ack, miss, missCount, head, body }) =>
    JSON.stringify([id, seq, ack, [...miss.subarray(0, missCount)], head, [...body]]);

  fuzz(`payload format ${format.z} reads back what it wrote`, frames, (frame) => {
    const [bytes, read] = [encodeFrame(format, frame), new Frame()];
    assert.ok(format.decode(bytes, 0, bytes.length, read));
    assert.equal(essence(read), essence(frame));
  });

  const samples = (await fc.sample(frames, { seed: 1, numRuns: 30 })).map((frame) => encodeFrame(format, frame));

  fuzz(`payload format ${format.z} never takes a body from outside the payload`, damaged(samples), (bytes) => {
    const [padded, frame] = [Uint8Array.from([9, ...bytes, 9, 9]), new Frame()];
    if (!format.decode(padded, 1, 1 + bytes.length, frame) || frame.bodyLength === 0) return;
    assert.ok(frame.start >= 1 && frame.start < frame.end && frame.end <= 1 + bytes.length);
  });
}

fuzz("the replay window agrees with a plain set", fc.array(fc.nat(300), { size: "large" }), (numbers) => {
  const [window, seen] = [new ReplayWindow(64), new Set()];

  for (const number of numbers) {
    const isRecent = number >= Math.max(...seen) - 64;
    const isAccepted = window.accept(number);
    if (isRecent || seen.has(number)) assert.equal(isAccepted, !seen.has(number));
    seen.add(number);
  }
});

fuzz("the send buffer gives back what was written, however it grows", fc.array(fc.nat(5000)), (sizes) => {
  const buffer = new SendBuffer(openAccount(new Budget({ sharedBytes: Infinity })));
  let [written, read] = [0, 0];

  for (const size of [...sizes, 0]) {
    buffer.write(pattern(written, size));
    written += size;

    while (buffer.unpackedBytes > size % 3000) {
      const [offset, length] = [buffer.offsetOf(buffer.packed), Math.min(buffer.nextRunBytes, 700)];
      assert.deepEqual(buffer.ring.subarray(offset, offset + length), pattern(read, length));
      read += length;
      buffer.release(buffer.packed += length);
    }
  }

  assert.equal(read, written);
});

function serveEverything(mesh) {
  serveEcho(mesh);
  handleStreams(mesh, ({ readable, writable }) => readable.pipeTo(writable));
  new SockServices(mesh).offer("web", (channel) => channel.accept());
}

/** The server has not thrown, serves a newcomer, and can close with nothing left. */
async function assertUnharmed(world, server) {
  await world.clock.run(world.clock.sleep(60));
  assertEchoed(world, echo(world.link(world.peer(), server), 2000));
  assert.equal(server.mesh.drops.get("internal_error"), 0);

  server.mesh.close();
  world.clock.advance(10);
  assert.equal(server.host.resources, 0);
}

fuzz(
  "well-encrypted nonsense from an admitted peer harms nobody else",
  fc.tuple(fc.boolean(), fc.array(frames, { minLength: 10, maxLength: 40 })),
  async ([isLob, list]) => {
    const world = new World();
    const { server, link } = world.pair({ setUp: serveEverything, payload: isLob ? lobPayload : undefined });

    // Channels with data in flight give false acks something to bite on.
    for (const type of ["echo", "stream"]) link.openReliable({ type }).write(pattern(0, 20_000));
    world.clock.advance(16);

    // From here on it is only a source of packets.
    link.channels.receive = () => undefined;

    for (const frame of list) {
      link.carrier.transmit(frame);
      world.clock.advance(frame.id % 3);
    }

    await assertUnharmed(world, server);
  },
  60,
);

const handshakeHeads = someOf({
  type: orNonsense("link", "uri", "jwt"),
  at: orNonsense(5, 2 ** 53 - 1),
  z: orNonsense(1, 2),
  challenge: orNonsense("b".repeat(26), "c".repeat(26)),
  answer: nonsense,
  session: orNonsense("d".repeat(13)),
  mtu: uint32,
  window: uint32,
  with: orNonsense(["uri"], ["link"]),
  uri: orNonsense("link://x/?invite=%", "link:?invite=a"),
});

fuzz(
  "well-encrypted nonsense in handshakes, and damaged packets, harm nobody else",
  fc.tuple(fc.array(fc.tuple(handshakeHeads, fc.option(damaged(inners), { freq: 2 }))), fc.array(damaged(outers))),
  async ([messages, packets]) => {
    const world = new World();
    const { server, link } = world.pair({ setUp: serveEverything });
    const { cipher, local } = link.exchange;

    const sealed = messages.map(([head, body]) =>
      encodePacket(Uint8Array.of(0x3a), cipher.sealMessage(encodePacket({ at: 5, ...head }, body ?? local.attachment)))
    );

    for (const packet of [...sealed, ...packets]) link.pipe.send(packet, packet.length);
    await assertUnharmed(world, server);
  },
  60,
);
