/** A program: `flood.ts URI SECONDS` sends 10,000 packets a second to a loopback endpoint, and prints what came back. */

import { systemEnvironment } from "../../runtime/platform/environment.ts";
import { systemNetwork } from "../../runtime/platform/network.ts";
import { scopeOf } from "../../src/base/address.ts";
import { concatBytes } from "../../src/base/bytes.ts";
import { randomBelow, randomBytes } from "../../src/base/random.ts";
import { cs3a } from "../../src/e3x/cs3a.ts";
import { encodeAttachment } from "../../src/e3x/handshake.ts";
import { cloak } from "../../src/wire/cloak.ts";
import { encodePacket } from "../../src/wire/lob.ts";
import { parseLinkUri } from "../../src/wire/uri.ts";

const PACKETS_PER_MS = 10;

/** Enough that no one source meets its own limit. */
const SOURCES = 200;

const environment = await systemEnvironment();
const network = await systemNetwork();
const { random, clock } = environment;
const { host: ip, port, keys } = parseLinkUri(Deno.args[0]);
if (scopeOf(ip) !== "loopback") throw new Error("The flood stays on loopback");

/** A handshake that decrypts and verifies, from somebody who is not admitted. It costs the endpoint the most. */
function strangersHandshake(type: string) {
  const keyPair = cs3a.generate(environment);
  const inner = encodePacket({ type, at: 1 }, encodeAttachment({ "3a": keyPair.publicKey }, "3a"));
  const body = cs3a.load(environment, keyPair).exchangeWith(keys["3a"]).sealMessage(inner);
  return cloak(environment, encodePacket(Uint8Array.of(0x3a), body));
}

const packets = Array.from({ length: 1500 }, () => [
  randomBytes(random, 1 + randomBelow(random, 1400)),
  concatBytes(Uint8Array.of(0, 0), randomBytes(random, 200)),
  concatBytes(Uint8Array.of(0, 1, 0x3a), randomBytes(random, 200)),
  strangersHandshake("link"),
  strangersHandshake("uri"),
]).flat();

let [sent, answers] = [0, 0];
const sockets = Array.from({ length: SOURCES }, () => network.bind({ ip, port: 0 }));
for (const socket of sockets) socket.onDatagrams = () => answers++;

console.log("flooding");
const total = Number(Deno.args[1]) * 1000 * PACKETS_PER_MS;

for (const start = clock.now(); sent < total; await new Promise((resolve) => setTimeout(resolve, 2))) {
  const due = Math.min(total, (clock.now() - start) * PACKETS_PER_MS);
  for (; sent < due; sent++) sockets[randomBelow(random, SOURCES)].send({ ip, port }, packets[sent % packets.length]);
}

for (const socket of sockets) socket.close();
console.log(JSON.stringify({ sent, answers }));
