/** TCP on the simulated network: ordered and lossless, held up while its path is cut, and only outwards through a NAT. */

import type { Address } from "../../src/base/address.ts";
import { NO_BYTES } from "../../src/base/bytes.ts";
import type { ByteSocket } from "../../src/base/network.ts";
import type { SimulatedHost } from "./host.ts";
import type { SimulatedNetwork } from "./network.ts";

const RETRY_MS = 250;
const GIVE_UP_MS = 120_000;

/** What the "kernel" takes before `queued` starts to grow. */
const SEND_BUFFER_BYTES = 256 * 1024;

type Segment = Uint8Array | "connect" | "accept" | "close";

export class SimulatedTcpSocket implements ByteSocket {
  readonly remote: Address;
  onOpen = (): void => {};
  onData = (_bytes: Uint8Array): void => {};
  onDrain = (): void => {};
  onClose = (_error?: Error): void => {};

  readonly #network: SimulatedNetwork;
  readonly #host: SimulatedHost;
  readonly #hostIp: string;

  /** This end as the other end sees it. */
  readonly #source: Address;
  readonly #waiting: Segment[] = [];
  #other: SimulatedTcpSocket | undefined;
  #state: "connecting" | "open" | "closed" = "connecting";
  #undeliveredBytes = 0;
  #lastArrivalAt = 0;
  #blockedMs = 0;

  private constructor(network: SimulatedNetwork, host: SimulatedHost, source: Address, remote: Address) {
    this.#network = network;
    this.#host = host;
    this.#hostIp = host.ip;
    this.#source = source;
    this.remote = remote;
    host.connections.add(this);
  }

  static connect(
    network: SimulatedNetwork,
    host: SimulatedHost,
    { port, remote }: { port: number; remote: Address },
  ): SimulatedTcpSocket {
    const crossesNat = host.nat !== undefined && network.hostAt(host, remote.ip)?.nat !== host.nat;
    const source = crossesNat ? { ip: host.nat!.ip, port: host.nat!.freePort() } : { ip: host.ip, port };

    const socket = new SimulatedTcpSocket(network, host, source, remote);
    socket.#send("connect");
    return socket;
  }

  get queued(): number {
    return Math.max(0, this.#undeliveredBytes - SEND_BUFFER_BYTES);
  }

  write(bytes: Uint8Array): void {
    if (this.#state === "closed") return;

    this.#undeliveredBytes += bytes.length;
    this.#send(bytes.slice());
  }

  close(): void {
    if (this.#state === "closed") return;

    if (this.#state === "connecting") this.#waiting.length = 0;
    this.#state = "closed";
    this.#host.connections.delete(this);
    if (this.#other) this.#send("close");
  }

  #send(segment: Segment): void {
    this.#waiting.push(segment);
    if (this.#blockedMs === 0) this.#transmit();
  }

  #transmit(): void {
    const { clock } = this.#network;

    while (this.#waiting.length > 0 && (this.#state !== "connecting" || this.#waiting[0] === "connect")) {
      const segment = this.#waiting[0];
      const bytes = typeof segment === "string" ? NO_BYTES : segment;
      if (!this.#canPass(bytes)) return this.#retryLater();

      this.#waiting.shift();
      this.#lastArrivalAt = Math.max(
        this.#lastArrivalAt + 1e-6,
        clock.now() + this.#network.travelTime(this.#host, bytes.length + 40),
      );
      clock.after(this.#lastArrivalAt - clock.now(), () => this.#arrive(segment));
    }

    this.#blockedMs = 0;
  }

  #canPass(bytes: Uint8Array): boolean {
    const other = this.#other;
    const isReachable = other ? other.#host.ip === other.#hostIp : this.#network.hostAt(this.#host, this.remote.ip);

    return Boolean(isReachable) && this.#host.ip === this.#hostIp &&
      this.#network.filter({ protocol: "tcp", sender: this.#host, from: this.#source, to: this.remote, bytes });
  }

  #retryLater(): void {
    this.#blockedMs += RETRY_MS;

    if (this.#blockedMs > GIVE_UP_MS) this.#end(new Error("Connection timed out"));
    else this.#network.clock.after(RETRY_MS, () => this.#transmit());
  }

  #arrive(segment: Segment): void {
    if (segment === "connect") return this.#reachListener();

    const other = this.#other!;
    if (segment === "close") return other.#end();

    if (segment === "accept") {
      if (other.#state === "closed") return;

      other.#state = "open";
      other.#transmit();
      return other.onOpen();
    }

    const wasQueued = this.queued > 0;
    this.#undeliveredBytes -= segment.length;
    if (other.#state === "open") other.onData(segment);
    if (wasQueued && this.queued === 0 && this.#state === "open") this.onDrain();
  }

  #reachListener(): void {
    if (this.#state === "closed") return;

    const server = this.#network.hostAt(this.#host, this.remote.ip);
    const onConnection = server?.listeners.get(this.remote.port);
    if (!server || !onConnection) return this.#end(new Error("Connection refused"));

    const accepted = new SimulatedTcpSocket(this.#network, server, this.remote, this.#source);
    accepted.#state = "open";
    accepted.#other = this;
    this.#other = accepted;

    accepted.#send("accept");
    onConnection(accepted);
  }

  #end(error?: Error): void {
    this.#waiting.length = 0;
    if (this.#state === "closed") return;

    this.#state = "closed";
    this.#host.connections.delete(this);
    this.onClose(error);
  }
}
