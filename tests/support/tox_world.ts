/** Tox nodes on the simulated network. */

import assert from "node:assert/strict";
import { systemEnvironment } from "../../runtime/platform/environment.ts";
import type { Nacl } from "../../src/base/nacl.ts";
import { generateKeyPair, type KeyPair } from "../../src/crypto/nacl.ts";
import { ToxNode, type ToxNodeOptions } from "../../src/tox/node.ts";
import type { NodeInfo } from "../../src/tox/packed_node.ts";
import { RelayServer } from "../../src/tox/relay/server.ts";
import type { SimulatedHost } from "../../transports/simulated/host.ts";
import type { NatOptions } from "../../transports/simulated/nat.ts";
import { SimulatedNetwork, type SimulatedNetworkOptions } from "../../transports/simulated/network.ts";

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

interface WorldOptions extends SimulatedNetworkOptions {
  size?: number;
  natShare?: number;
  settleMs?: number;
}

export interface MemberOptions extends Partial<ToxNodeOptions> {
  nat?: NatOptions;
  host?: SimulatedHost;
  udp?: boolean;
  nodes?: NodeInfo[];
  relays?: NodeInfo[];

  /** It has no long-term keys. */
  isServer?: boolean;

  hostsRelay?: boolean;
}

export interface Member {
  host: SimulatedHost;
  node: ToxNode;
  keys: KeyPair | undefined;
  dhtKeys: KeyPair;
  info: NodeInfo;
}

export class ToxWorld {
  readonly network: SimulatedNetwork;

  /** The nodes that make up the network. The first two are its bootstrap nodes, and run relays. */
  readonly members: Member[] = [];

  constructor({ size = 24, natShare = 0, settleMs = 5000, ...options }: WorldOptions = {}) {
    this.network = new SimulatedNetwork({ nacl: quickNacl, delayMs: 20, ...options });

    for (let index = 0; index < size; index++) {
      const isBehindNat = index >= 2 && Math.floor((index + 1) * natShare) > Math.floor(index * natShare);
      const kind = (["port-restricted", "restricted", "symmetric"] as const)[index % 3];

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

  /** Starts a node. */
  add(
    { nat, udp = true, relays = [], isServer = false, hostsRelay = false, nodes, host, keys, ...options }:
      MemberOptions = {},
  ): Member {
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
  befriend(left: Member, right: Member) {
    const sides = [[left, right], [right, left]].map(([self, other]) => {
      const packets: Uint8Array[] = [];
      const listener = { onPacket: (packet: Uint8Array) => packets.push(packet.slice()) };
      return { packets, listener, connection: self.node.friends.connect(other.keys!.publicKey, listener) };
    });

    return Object.assign(sides, {
      areOnline: () => sides.every(({ connection }) => connection.isOnline),
      areDirect: () => sides.every(({ connection }) => connection.directAddress !== undefined),
    });
  }
}
