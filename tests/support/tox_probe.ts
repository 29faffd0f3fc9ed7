/** A bare socket with a DHT key, which writes Tox packets by hand and keeps what comes back. */

import { concatBytes } from "../../src/base/bytes.ts";
import { randomBytes } from "../../src/base/random.ts";
import { generateKeyPair } from "../../src/crypto/nacl.ts";
import { encodeAddress } from "../../src/tox/onion/packets.ts";
import { SharedKeys } from "../../src/tox/shared_keys.ts";

export class ToxProbe {
  /** Datagrams that have arrived. */
  received = [];

  constructor(world, hostOptions = {}) {
    this.world = world;
    this.host = world.network.host(hostOptions);
    this.socket = this.host.bind({ ip: "0.0.0.0", port: 1234 });
    this.socket.onDatagrams = (_from, bytes) => this.received.push(bytes.slice());
    this.keys = this.newKeys();
    this.info = { address: { ip: this.host.ip, port: 1234 }, publicKey: this.keys.publicKey };
  }

  newKeys() {
    return new SharedKeys(this.host.nacl, generateKeyPair(this.host.nacl, this.host.random));
  }

  /** Sends packets, and returns the datagrams of that kind (or of any) that come within half a second. */
  exchange(node, packets, kind?: number) {
    this.received = [];
    for (const packet of packets) this.socket.send(node.address, packet);

    this.world.clock.advance(500);
    return this.received.filter(([first]) => kind === undefined || first === kind);
  }

  /** Kind, key, nonce, box: the layout of DHT packets and cookie requests. */
  dhtPacket(kind, node, message) {
    const nonce = randomBytes(this.host.random, 24);
    return concatBytes(Uint8Array.of(kind), this.keys.publicKey, nonce, this.keys.seal(node.publicKey, nonce, message));
  }

  openDhtPacket(node, packet) {
    return this.keys.open(node.publicKey, packet.subarray(33, 57), packet.subarray(57));
  }

  /** Kind, nonce, key, box: the layout of onion layers and announce requests. */
  onionPacket(kind, node, message, keys = this.keys) {
    const nonce = randomBytes(this.host.random, 24);
    return concatBytes(Uint8Array.of(kind), nonce, keys.publicKey, keys.seal(node.publicKey, nonce, message));
  }

  /** What hop B would send to make `node` deliver `contents` as hop C. */
  forLastHop(node, destination, contents) {
    return concatBytes(
      this.onionPacket(0x82, node, concatBytes(encodeAddress(destination), contents)),
      new Uint8Array(118),
    );
  }

  /** Plays hop C for an announce request, and returns the status byte and the value after it. */
  announce(node, keys, { sought = keys.publicKey, pingId = new Uint8Array(32), dataKey = new Uint8Array(32) } = {}) {
    const request = this.onionPacket(0x83, node, concatBytes(pingId, sought, dataKey, new Uint8Array(8)), keys);
    const [packet] = this.exchange(node, [concatBytes(request, new Uint8Array(177))], 0x8c);
    const contents = keys.open(node.publicKey, packet.subarray(187, 211), packet.subarray(211));

    return { stored: contents[0], value: contents.slice(1, 33) };
  }
}
