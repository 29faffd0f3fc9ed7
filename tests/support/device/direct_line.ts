/** A user wired straight to a board, with no gateway to filter anything, to show what the board enforces by itself. */

import type { Clock } from "../../../src/base/clock.ts";
import { Drops } from "../../../src/base/drops.ts";
import { forEachPacket } from "../../../src/base/network.ts";
import type { CoreMesh } from "../../../src/mesh/mesh.ts";
import { type Pipe, Rank } from "../../../src/wire/pipe.ts";
import { formatLinkUri } from "../../../src/wire/uri.ts";
import type { Hello } from "../../../transports/serial/hello.ts";
import { SerialLine } from "../../../transports/serial/line.ts";
import type { SerialPort } from "../../../transports/serial/port.ts";

/** Every mesh that joins hears all that the board sends. */
export class DirectLine {
  hello: Hello | undefined;

  /** Everything so far, each way. */
  readonly sent: Uint8Array[] = [];
  readonly received: Uint8Array[] = [];

  readonly #line: SerialLine;
  readonly #pipe: Pipe;
  readonly #waiting: Uint8Array[] = [];
  readonly #meshes: CoreMesh[] = [];

  constructor(clock: Clock, port: SerialPort) {
    this.#line = new SerialLine({ clock, port, drops: new Drops() }, {
      next: () => this.#waiting.shift(),
      onHello: (hello) => this.hello = hello,
      onPacket: (packet) => {
        this.received.push(packet.slice());
        for (const mesh of this.#meshes) mesh.receive(this.#pipe, packet.slice(), packet.length);
      },
    });

    this.#pipe = {
      key: "serial",
      path: { type: "serial" },
      rank: Rank.local,
      mtu: 1000,
      cloaking: "never",
      bytesPerSecond: port.bytesPerSecond,
      send: (bytes, size) => forEachPacket(bytes, size, (packet) => this.send(packet)),
    };
  }

  uri(secret = this.hello!.invite): string {
    return formatLinkUri({ keys: { "3a": this.hello!.key }, paths: [this.#pipe.path], secret });
  }

  join(mesh: CoreMesh): void {
    this.#meshes.push(mesh);
    mesh.addTransport({ start() {}, close() {}, paths: () => [], pipe: () => this.#pipe });
  }

  close(): void {
    this.#line.close();
  }

  send(packet: Uint8Array): void {
    this.sent.push(packet.slice());
    this.#waiting.push(packet.slice());
    this.#line.wake();
  }
}
