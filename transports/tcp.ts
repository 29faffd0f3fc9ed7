/** TCP over IPv4 and IPv6 ("TCP Transport"): chunked packets, cloaked only towards hashmesh. */

import { type Address, formatAddress, scopeOf } from "../src/base/address.ts";
import type { BufferedSocket } from "../src/base/buffered_socket.ts";
import type { Listener, Network } from "../src/base/network.ts";
import type { CoreMesh } from "../src/mesh/mesh.ts";
import type { Transport } from "../src/mesh/transport.ts";
import { addressOf, addressPath, type Path } from "../src/wire/path.ts";
import type { Pipe } from "../src/wire/pipe.ts";
import { ChunkedConnection } from "./connections/chunked.ts";
import { ConnectionTable, type Way } from "./connections/table.ts";
import { reachableAddresses } from "./listen_paths.ts";

export class TcpTransport implements Transport {
  readonly connections: ConnectionTable;
  readonly listeners: Listener[] = [];

  /** Another protocol on the same port sees each new connection first, and calls `accept` for those not its own. */
  divert: ((socket: BufferedSocket, accept: () => void) => void) | undefined;

  readonly #network: Network;

  /** It can dial at once, and accepts wherever `listen` says. */
  constructor(mesh: CoreMesh, network: Network) {
    this.connections = new ConnectionTable(mesh);
    this.#network = network;
  }

  /** Throws if the port cannot be had. */
  listen(local: Address): Listener {
    const listener = this.#network.listen(local, (socket) => {
      const accept = () => this.connections.accept(chunked(socket), wayTo(socket.remote), socket.remote.ip);

      if (this.divert) this.divert(socket, accept);
      else accept();
    });

    const handle = {
      local: listener.local,
      close: () => {
        listener.close();
        if (this.listeners.includes(handle)) this.listeners.splice(this.listeners.indexOf(handle), 1);
      },
    };

    this.listeners.push(handle);
    return handle;
  }

  start(): void {}

  paths(): Path[] {
    const locals = this.listeners.map((listener) => listener.local);
    return reachableAddresses(this.#network, locals).map((address) => addressPath("tcp", address));
  }

  pipe(path: Path): Pipe | undefined {
    const remote = addressOf(path, "tcp");
    if (remote === undefined || scopeOf(remote.ip) === "unusable") return undefined;

    return this.connections.pipe(wayTo(remote), () => chunked(this.#network.connect(remote)));
  }

  close(): void {
    for (const listener of [...this.listeners]) listener.close();
    this.connections.close();
  }
}

function chunked(socket: BufferedSocket): ChunkedConnection {
  // On TCP, only stock telehash goes on without a cloak.
  return new ChunkedConnection(socket, { acknowledgesPlain: true });
}

function wayTo(remote: Address): Way {
  // telehash-js reads only plain packets on TCP.
  return { key: `tcp ${formatAddress(remote)}`, path: addressPath("tcp", remote), cloaking: "negotiated" };
}
