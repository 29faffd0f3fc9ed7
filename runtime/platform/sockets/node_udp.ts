/** UDP through `node:dgram`. The slowest back end, but it needs no unstable flag and can keep IPv4 off "::". */

import type { Socket } from "node:dgram";
import { type Address, canonicalIp, isIpv6 } from "../../../src/base/address.ts";
import { PortableDatagramSocket } from "./portable_udp.ts";

export class NodeDatagramSocket extends PortableDatagramSocket {
  readonly local: Address;
  readonly #socket: Socket;

  constructor(local: Address, options: { broadcast?: boolean }) {
    super();
    const family = isIpv6(local.ip) ? 6 : 4;

    // A look-up that answers at once makes `bind` take effect, or fail, before it returns.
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
      if (ip !== undefined && bytes.length > 0) this.received.add({ ip, port }, bytes);
    });
  }

  protected sendOne({ ip, port }: Address, packet: Uint8Array): Promise<unknown> {
    return new Promise((resolve) => this.#socket.send(packet, port, ip, resolve));
  }

  protected release(): Promise<void> {
    return new Promise((resolve) => this.#socket.close(resolve));
  }
}
