/** The sockets of LAN discovery: IPv4 broadcast and multicast ("UDP Transport", "Discovery"). */

import { createSocket, type Socket } from "node:dgram";
import { once } from "node:events";
import { type Address, parseIp, scopeOf } from "../../../src/base/address.ts";
import { messageOf } from "../../../src/base/errors.ts";
import type { DatagramSocket } from "../../../src/base/network.ts";
import { DISCOVERY_GROUP, DISCOVERY_PORT } from "../../../src/mesh/discovery.ts";
import { attempt } from "../attempt.ts";
import { broadcastOf, networkInterfaces } from "./interfaces.ts";

const ANY_ADDRESS = "0.0.0.0";

interface Subnet {
  /** This is our own address in the subnet. */
  readonly ip: string;
  readonly netmask: string;
  readonly broadcast: string;
}

export function isOnLan(ip: string): boolean {
  return parseIp(ip)?.length === 4 && scopeOf(ip) !== "loopback";
}

/** The shared discovery port, on the subnets that the mesh's own socket can be reached from. */
export class Lan {
  onPacket: (from: Address, packet: Uint8Array) => void = () => {};

  readonly #socket: Socket;
  readonly #meshSocket: DatagramSocket;
  #subnets: Subnet[] = [];

  private constructor(socket: Socket, meshSocket: DatagramSocket) {
    this.#socket = socket;
    this.#meshSocket = meshSocket;

    socket.setBroadcast(true);
    socket.on("error", () => {});

    // The port is open to the whole internet, but only neighbours have any business with it.
    socket.on("message", (packet, { address: ip, port }) => {
      const isNeighbour = this.#subnets.some(({ netmask, broadcast }) => broadcastOf(ip, netmask) === broadcast);
      if (isNeighbour) this.onPacket({ ip, port }, new Uint8Array(packet));
    });
  }

  static async open(meshSocket: DatagramSocket): Promise<Lan> {
    const socket = createSocket({ type: "udp4", reuseAddr: true });

    try {
      await once(socket.bind(DISCOVERY_PORT, ANY_ADDRESS), "listening");
      return new Lan(socket, meshSocket);
    } catch (error) {
      socket.close();
      throw new Error(`Cannot discover: UDP port ${DISCOVERY_PORT} cannot be shared (${messageOf(error)}).`);
    }
  }

  broadcast(packet: Uint8Array): void {
    this.#joinSubnets();
    for (const { broadcast } of this.#subnets) this.#socket.send(packet, DISCOVERY_PORT, broadcast, () => {});

    // telehash-js links to an announcement's source port, so this copy leaves from the port that takes links.
    this.#meshSocket.send({ ip: DISCOVERY_GROUP, port: DISCOVERY_PORT }, packet);
  }

  close(): void {
    this.#socket.close();
  }

  /** This runs for each announcement, as interfaces come and go. */
  #joinSubnets(): void {
    const { ip: bound } = this.#meshSocket.local;

    this.#subnets = networkInterfaces()
      .filter(({ address }) => isOnLan(address) && [ANY_ADDRESS, address].includes(bound))
      .map(({ address, netmask }) => ({ ip: address, netmask, broadcast: broadcastOf(address, netmask) }));

    // It may have been joined already, or the interface may have no multicast. Broadcasts still arrive.
    for (const { ip } of this.#subnets) attempt(() => this.#socket.addMembership(DISCOVERY_GROUP, ip));
  }
}
