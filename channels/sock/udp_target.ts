/** One client's conversation with a UDP server. It has a port of its own, which is what keeps replies apart. */

import { type Address, isIpv6, scopeOf } from "../../src/base/address.ts";
import { Holding, type Source } from "../../src/base/budget.ts";
import { type DatagramSocket, forEachPacket, type Network } from "../../src/base/network.ts";
import type { UdpFlow } from "./flows.ts";

/** Past this, datagrams that wait for the server's name to resolve are dropped. */
const MAX_WAITING_BYTES = 128 * 1024;
const MAX_WAITING_DATAGRAMS = 64;

/** Roughly what holding a datagram costs besides its content. */
const DATAGRAM_OVERHEAD_BYTES = 256;

export interface UdpTarget {
  readonly network: Network;

  /** This is called for each flow, since the address behind a name may change. */
  resolve(): Address | Promise<Address>;
}

export interface TargetListener {
  /** The bytes are only lent. */
  onDatagram(bytes: Uint8Array): void;

  /** Runs when there is no address or no socket, but never during a call. */
  onError(error: unknown): void;
}

export class TargetFlow implements UdpFlow {
  readonly #memory: Holding;
  #open: { socket: DatagramSocket; server: Address } | undefined;
  #waiting: Uint8Array[] = [];
  #waitingBytes = 0;
  #isClosed = false;

  /** Datagrams that wait are counted to `memory`. */
  constructor({ network, resolve }: UdpTarget, listener: TargetListener, memory: Source) {
    this.#memory = new Holding(memory);

    Promise.try(resolve).then((server) => this.#begin(network, server, listener)).catch((error) => {
      if (!this.#isClosed) listener.onError(error);
    });
  }

  send(bytes: Uint8Array): void {
    if (bytes.length === 0) return;
    if (this.#open) return this.#open.socket.send(this.#open.server, bytes);

    this.#waitingBytes += bytes.length;
    if (this.#waitingBytes > MAX_WAITING_BYTES || this.#waiting.length >= MAX_WAITING_DATAGRAMS) return;
    if (this.#memory.take(bytes.length + DATAGRAM_OVERHEAD_BYTES)) this.#waiting.push(bytes.slice());
  }

  close(): void {
    this.#isClosed = true;
    this.#memory.close();
    this.#open?.socket.close();
  }

  #begin(network: Network, server: Address, listener: TargetListener): void {
    if (this.#isClosed) return;

    const [loopback, wildcard] = isIpv6(server.ip) ? ["::1", "::"] : ["127.0.0.1", "0.0.0.0"];
    const ip = scopeOf(server.ip) === "loopback" ? loopback : wildcard;
    const socket = network.bind({ ip, port: 0 }, { mayFragment: true });

    socket.onDatagrams = (from, bytes, size) => {
      if (from.ip === server.ip && from.port === server.port) forEachPacket(bytes, size, listener.onDatagram);
    };

    this.#open = { socket, server };
    for (const bytes of this.#waiting.splice(0)) socket.send(server, bytes);
    this.#memory.close();
  }
}
