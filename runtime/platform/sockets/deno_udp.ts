/** UDP through Deno's own sockets: a system call and a promise for each datagram. */

import type { Address } from "../../../src/base/address.ts";
import { fromDenoAddress } from "./deno_address.ts";
import { PortableDatagramSocket } from "./portable_udp.ts";

export class DenoDatagramSocket extends PortableDatagramSocket {
  readonly local: Address;
  readonly #socket: Deno.DatagramConn;
  readonly #receiving: Promise<void>;

  constructor(local: Address) {
    super();
    this.#socket = Deno.listenDatagram({ transport: "udp", hostname: local.ip, port: local.port });
    this.local = fromDenoAddress(this.#socket.addr);
    this.#receiving = this.#receive();
  }

  protected sendOne({ ip, port }: Address, packet: Uint8Array): Promise<unknown> {
    return this.#socket.send(packet, { transport: "udp", hostname: ip, port });
  }

  protected release(): Promise<void> {
    this.#socket.close();
    return this.#receiving;
  }

  async #receive(): Promise<void> {
    const buffer = new Uint8Array(65_536);

    while (!this.isClosed) {
      // Windows reports here that an earlier datagram met a closed port, which is no reason to stop.
      const [bytes, sender] = await this.#socket.receive(buffer).catch(() => []);
      if (bytes?.length && sender) this.received.add(fromDenoAddress(sender), bytes);
    }
  }
}
