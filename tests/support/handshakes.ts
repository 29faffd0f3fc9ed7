/** Handshake messages made by hand, and floods of them, on the simulated network. */

import { concatBytes } from "../../src/base/bytes.ts";
import { randomBytes } from "../../src/base/random.ts";
import { cs3a } from "../../src/e3x/cs3a.ts";
import { encodeAttachment } from "../../src/e3x/handshake.ts";
import { encodeBase32 } from "../../src/wire/base32.ts";
import { encodePacket } from "../../src/wire/lob.ts";
import type { Peer, World } from "./world.ts";

const MESSAGE_HEAD = Uint8Array.of(0, 1, 0x3a);

/** Seals messages to the server under one ephemeral key. Without `keyPair`, it is a new identity. */
export function sealerTo(server: Peer, { isMarked = true, keyPair = cs3a.generate(server.host), at = 1 } = {}) {
  const { host, mesh } = server;
  const cipher = cs3a.load(host, keyPair).exchangeWith(mesh.keys["3a"]);
  const challenge = encodeBase32(randomBytes(host.random, 16));

  const seal = (head, body?) =>
    concatBytes(MESSAGE_HEAD, cipher.sealMessage(encodePacket({ at, ...head }, body), { isMarked }));
  const link = (head = {}) =>
    seal({ type: "link", challenge, ...head }, encodeAttachment({ "3a": keyPair.publicKey }, "3a"));

  return { seal, link };
}

export function keyPairOf({ options: { identity } }: Peer) {
  return { publicKey: identity.keys["3a"], secretKey: identity.secrets["3a"] };
}

/** It still decrypts, but its MAC is wrong. */
export function forged(packet: Uint8Array): Uint8Array {
  return packet.with(-1, packet.at(-1) ^ 1);
}

export function junk(world: World): Uint8Array {
  return concatBytes(MESSAGE_HEAD, randomBytes(world.random, 200));
}

/** Hands packets straight to the server, as if from this address. Returns how many it sent back. */
export function deliver(server: Peer, packets: Uint8Array[], { ip = "198.18.0.1", port = 1 } = {}): number {
  let replies = 0;

  const path = { type: ip.includes(":") ? "udp6" : "udp4", ip, port };
  const pipe = { key: `test ${ip} ${port}`, path, rank: 1, mtu: 1200, cloaking: "never", send: () => replies++ };

  for (const packet of packets) server.mesh.receive(pipe, packet.slice(), packet.length);
  return replies;
}

export function nthAddress(index: number): string {
  return `198.19.${index >> 8 & 255}.${index & 255}`;
}

/** Calls `send` this many times in each millisecond from now on, with a count. */
export function flood(world: World, perMs: number, send: (count: number) => void) {
  let count = 0;

  (function burst() {
    for (let sent = 0; sent < perMs; sent++) send(count++);
    world.clock.after(1, burst);
  })();
}
