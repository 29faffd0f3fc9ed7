/** UDP through Deno's own sockets: a system call and a promise for each datagram. */

import { type Address, canonicalIp } from "../../../src/base/address.ts";
import type { DatagramSocket } from "../../../src/base/network.ts";
import { noteClosing } from "./closing.ts";
import { ReceiveQueue } from "./receive_queue.ts";
import { SendQueue } from "./send_queue.ts";

export class DenoDatagramSocket implements DatagramSocket {
  readonly local: Address;
  onDatagrams: DatagramSocket["onDatagrams"] = () => {};

  readonly #socket: Deno.DatagramConn;
  readonly #receiving: Promise<void>;

  readonly #queue = new SendQueue({
    send: ({ ip, port }, packet) => this.#socket.send(packet, { transport: "udp", hostname: ip, port }),
    close: () => this.#socket.close(),
  });

  readonly #received = new ReceiveQueue((from, bytes, size) => {
    if (!this.#queue.isClosed) this.onDatagrams(from, bytes, size);
  });

  constructor(local: Address) {
    this.#socket = Deno.listenDatagram({ transport: "udp", hostname: local.ip, port: local.port });
    this.local = fromDenoAddress(this.#socket.addr);
    this.#receiving = this.#receive();
  }

  send(to: Address, bytes: Uint8Array, size = bytes.length): void {
    this.#queue.add(to, bytes, size);
  }

  close(): void {
    noteClosing(this.#queue.close().then(() => this.#receiving));
  }

  async #receive(): Promise<void> {
    const buffer = new Uint8Array(65_536);

    while (!this.#queue.isClosed) {
      // Windows reports here that an earlier datagram met a closed port, which is no reason to stop.
      const [bytes, sender] = await this.#socket.receive(buffer).catch(() => []);
      if (bytes?.length && sender) this.#received.add(fromDenoAddress(sender), bytes);
    }
  }
}

export function fromDenoAddress(address: Deno.Addr): Address {
  const { hostname, port } = address as Deno.NetAddr;
  return { ip: hostname.includes(":") ? canonicalIp(hostname) ?? hostname : hostname, port };
}
