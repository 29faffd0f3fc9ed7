// @ts-nocheck: a test helper, which benchmarks use too.
/** Tox nodes on the simulated network. */

import assert from "node:assert/strict";
import { systemEnvironment } from "../../runtime/environment.ts";
import { generateKeyPair, type Nacl } from "../../src/crypto/nacl.ts";
import { ToxNode } from "../../src/tox/node.ts";
import { RelayServer } from "../../src/tox/relay/server.ts";
import { SimulatedNetwork } from "../../transports/simulated/network.ts";

export const TOX_PORT = 33445;

export const { nacl: nativeNacl } = await systemEnvironment();

/** Real boxes under a key agreement that has no secrecy at all, since X25519 would be most of a large simulation. */
export const quickNacl: Nacl = {
  name: "quick",
  publicKey: (secretKey) => secretKey.map((byte) => byte ^ 0x5a),
  sharedKey: (publicKey, secretKey) => publicKey.map((byte, index) => byte + (secretKey[index] ^ 0x5a)),
  sealInPlace: (...values) => nativeNacl.sealInPlace(...values),
  openInPlace: (...values) => nativeNacl.openInPlace(...values),
  chacha20InPlace: (...values) => nativeNacl.chacha20InPlace(...values),
  poly1305: (...values) => nativeNacl.poly1305(...values),
};

export class ToxWorld {
  readonly network: SimulatedNetwork;

  /** The nodes that make up the network. The first two are its bootstrap nodes, and run relays. */
  readonly members = [];

  /** Options: `size`, `natShare`, `settleMs`, and those of SimulatedNetwork. */
  constructor({ size = 24, natShare = 0, settleMs = 5000, ...options } = {}) {
    this.network = new SimulatedNetwork({ nacl: quickNacl, delayMs: 20, ...options });

    for (let index = 0; index < size; index++) {
      const isBehindNat = index >= 2 && Math.floor((index + 1) * natShare) > Math.floor(index * natShare);
      const kind = ["port-restricted", "restricted", "symmetric"][index % 3];

      this.members.push(this.add({ nat: isBehindNat ? { kind } : undefined, isServer: true, hostsRelay: index < 2 }));
      this.clock.advance(20);
    }

    this.clock.advance(settleMs);
  }

  get clock() {
    return this.network.clock;
  }

  get bootstrapNodes() {
    return this.members.slice(0, 2).map(({ info }) => info);
  }

  /** Starts a node. Options: `nat`, `udp` (true), `relays`, `keys`, `host`, `nodes`, `isServer`, `hostsRelay`. */
  add({ nat, udp = true, relays = [], isServer = false, hostsRelay = false, nodes, host, keys, ...options } = {}) {
    host ??= this.network.host({ nat: nat && this.network.nat(nat) });
    keys ??= isServer ? undefined : generateKeyPair(host.nacl, host.random);

    const dhtKeys = generateKeyPair(host.nacl, host.random);
    const node = new ToxNode({ environment: host, network: host, keys, dhtKeys, ...options });
    node.onFault = assert.ifError;
    if (udp) node.attach(host.bind({ ip: "0.0.0.0", port: TOX_PORT }));

    if (hostsRelay) {
      const server = new RelayServer({ environment: host, keys: dhtKeys, drops: node.drops });
      host.listen({ ip: "0.0.0.0", port: TOX_PORT }, (socket) => server.accept(socket));
      node.serveRelay(server);
    }

    for (const seed of nodes ?? this.bootstrapNodes) node.addNode(seed);
    for (const relay of relays) node.addRelay(relay);

    const info = { address: { ip: host.ip, port: TOX_PORT }, publicKey: dhtKeys.publicKey };
    return { host, node, keys, dhtKeys, info };
  }

  /** Makes two nodes hold each other. Each side has its `connection` and the `packets` that it has received. */
  befriend(left, right) {
    const sides = [[left, right], [right, left]].map(([self, other]) => {
      const packets = [];
      const listener = { onPacket: (packet) => packets.push(packet.slice()) };
      return { packets, listener, connection: self.node.friends.connect(other.keys.publicKey, listener) };
    });

    return Object.assign(sides, {
      areOnline: () => sides.every(({ connection }) => connection.isOnline),
      areDirect: () => sides.every(({ connection }) => connection.directAddress !== undefined),
    });
  }
}
