/** UDP through Deno's own sockets: a system call and a promise for each datagram. */

import { type Address, canonicalIp } from "../../src/address.ts";
import { type DatagramSocket, forEachPacket } from "../../src/network.ts";

/** Past this many datagrams that wait for the kernel, more are lost, as they would be in a full socket buffer. */
const MAX_PENDING_SENDS = 1024;

export class DenoDatagramSocket implements DatagramSocket {
  readonly local: Address;
  onDatagrams: DatagramSocket["onDatagrams"] = () => {};

  readonly #socket: Deno.DatagramConn;
  #pendingSends = 0;
  #isClosed = false;

  constructor(local: Address) {
    this.#socket = Deno.listenDatagram({ transport: "udp", hostname: local.ip, port: local.port });
    this.local = fromDenoAddress(this.#socket.addr);
    this.#receive();
  }

  send(to: Address, bytes: Uint8Array, size = bytes.length): void {
    // Deno would look up anything that is not an IP address.
    if (this.#isClosed || this.#pendingSends >= MAX_PENDING_SENDS || canonicalIp(to.ip) === undefined) return;

    const target: Deno.NetAddr = { transport: "udp", hostname: to.ip, port: to.port };

    forEachPacket(new Uint8Array(bytes), size, (packet) => {
      this.#pendingSends++;
      this.#socket.send(packet, target).then(this.#onSent, this.#onSent);
    });
  }

  close(): void {
    if (this.#isClosed) return;

    this.#isClosed = true;
    if (this.#pendingSends === 0) this.#socket.close();
  }

  /** Last words, such as a link's goodbye, leave before the socket closes. */
  readonly #onSent = (): void => {
    if (--this.#pendingSends === 0 && this.#isClosed) this.#socket.close();
  };

  async #receive(): Promise<void> {
    const buffer = new Uint8Array(65_536);

    while (!this.#isClosed) {
      // Windows reports here that an earlier datagram met a closed port, which is no reason to stop.
      const [bytes, sender] = await this.#socket.receive(buffer).catch(() => []);
      if (bytes?.length && sender && !this.#isClosed) this.onDatagrams(fromDenoAddress(sender), bytes, bytes.length);
    }
  }
}

export function fromDenoAddress(address: Deno.Addr): Address {
  const { hostname, port } = address as Deno.NetAddr;
  return { ip: hostname.includes(":") ? canonicalIp(hostname) ?? hostname : hostname, port };
}
