/** UDP through `node:dgram`. The slowest back end, but it needs no unstable flag and can keep IPv4 off "::". */

import type { Socket } from "node:dgram";
import { type Address, canonicalIp, isIpv6 } from "../../src/address.ts";
import { type DatagramSocket, forEachPacket } from "../../src/network.ts";

export class NodeDatagramSocket implements DatagramSocket {
  readonly local: Address;
  onDatagrams: DatagramSocket["onDatagrams"] = () => {};

  readonly #socket: Socket;
  #isClosed = false;

  constructor(local: Address, options: { broadcast?: boolean }) {
    const family = isIpv6(local.ip) ? 6 : 4;

    // A look-up that answers at once makes `bind` and `send` take effect before they return.
    this.#socket = process.getBuiltinModule("node:dgram").createSocket({
      type: `udp${family}`,
      ipv6Only: family === 6,
      lookup: (ip, _options, callback) => callback(null, ip, family),
    });

    let failure: Error | undefined;
    this.#socket.on("error", (error) => failure = error);
    this.#socket.bind({ address: local.ip, port: local.port, exclusive: true });

    if (failure !== undefined) {
      this.#socket.close();
      throw failure;
    }

    this.local = { ip: local.ip, port: this.#socket.address().port };
    if (options.broadcast) this.#socket.setBroadcast(true);

    this.#socket.on("message", (message, { address, port }) => {
      const ip = canonicalIp(address.split("%")[0]);
      const bytes = new Uint8Array(message.buffer, message.byteOffset, message.length);
      if (ip !== undefined && bytes.length > 0 && !this.#isClosed) this.onDatagrams({ ip, port }, bytes, bytes.length);
    });
  }

  send(to: Address, bytes: Uint8Array, size = bytes.length): void {
    if (this.#isClosed || canonicalIp(to.ip) === undefined) return;

    try {
      forEachPacket(new Uint8Array(bytes), size, (packet) => this.#socket.send(packet, to.port, to.ip));
    } catch {
      // A port of 0, for one. What cannot be sent is lost.
    }
  }

  close(): void {
    if (this.#isClosed) return;

    this.#isClosed = true;
    this.#socket.close();
  }
}
