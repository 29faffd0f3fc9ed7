/** TCP on the simulated network: ordered and lossless, held up while its path is cut, and only outwards through a NAT. */

import type { Address } from "../../src/base/address.ts";
import { BufferedSocket } from "../../src/base/buffered_socket.ts";
import { NO_BYTES } from "../../src/base/bytes.ts";
import { END_OF_STREAM, MAX_READ_BYTES, TcpSocket } from "../../src/base/network.ts";
import type { SimulatedHost } from "./host.ts";
import type { SimulatedNetwork } from "./network.ts";

const RETRY_MS = 250;
const GIVE_UP_MS = 120_000;

/** What the "kernel" takes before `queued` starts to grow. */
const SEND_BUFFER_BYTES = 256 * 1024;

type TcpSegment = Uint8Array | "connect" | "accept" | "end" | "reset";

interface TcpEnds {
  source: Address;
  remote: Address;
  other?: SimulatedTcpSocket;
}

export class SimulatedTcpSocket extends TcpSocket {
  readonly #buffered: BufferedSocket;
  readonly #network: SimulatedNetwork;
  readonly #host: SimulatedHost;
  readonly #hostIp: string;

  /** This end as the other end sees it. */
  readonly #source: Address;
  readonly #waiting: TcpSegment[] = [];
  readonly #unread: Uint8Array[] = [];
  #other: SimulatedTcpSocket | undefined;
  #isConnecting: boolean;
  #hasEnded = false;
  #hasOtherEnded = false;
  #undeliveredBytes = 0;
  #lastArrivalAt = 0;
  #blockedMs = 0;

  /** An accepted socket is given the one that dialled it as `other`. */
  private constructor(network: SimulatedNetwork, host: SimulatedHost, { source, remote, other }: TcpEnds) {
    super(remote);
    this.#network = network;
    this.#host = host;
    this.#hostIp = host.ip;
    this.#source = source;
    this.#other = other;
    this.#isConnecting = other === undefined;
    this.#buffered = new BufferedSocket(this, { isConnecting: this.#isConnecting });
    host.connections.add(this.#buffered);
  }

  static connect(network: SimulatedNetwork, host: SimulatedHost, port: number, remote: Address): BufferedSocket {
    const crossesNat = host.nat !== undefined && network.hostAt(host, remote.ip)?.nat !== host.nat;
    const source = crossesNat ? { ip: host.nat!.ip, port: host.nat!.freePort() } : { ip: host.ip, port };

    const socket = new SimulatedTcpSocket(network, host, { source, remote });
    socket.#send("connect");
    return socket.#buffered;
  }

  override get queued(): number {
    return Math.max(0, this.#undeliveredBytes - SEND_BUFFER_BYTES);
  }

  read(limit = MAX_READ_BYTES): Uint8Array | typeof END_OF_STREAM {
    if (this.isClosed) return NO_BYTES;

    const bytes = this.#unread.shift();
    if (bytes === undefined) return this.#hasOtherEnded ? END_OF_STREAM : NO_BYTES;
    if (bytes.length > limit) this.#unread.unshift(bytes.subarray(limit));

    this.#other!.#noteDelivered(Math.min(bytes.length, limit));
    return bytes.subarray(0, limit);
  }

  write(bytes: Uint8Array): number {
    if (this.isClosed || this.queued > 0 || bytes.length === 0) return 0;

    this.#undeliveredBytes += bytes.length;
    this.#send(bytes.slice());
    return bytes.length;
  }

  end(): void {
    if (!this.#hasEnded) this.#send("end");
    this.#hasEnded = true;
  }

  protected release(isReset: boolean): void {
    if (this.#isConnecting) this.#waiting.length = 0;
    this.#host.connections.delete(this.#buffered);
    if (this.#other === undefined || this.#other.isClosed) return;

    if (isReset) this.#send("reset");
    else this.end();
  }

  /** The writer hears of room in a turn of its own, and not during the reader's call. */
  #noteDelivered(count: number): void {
    const wasQueued = this.queued > 0;
    this.#undeliveredBytes -= count;
    if (wasQueued && this.queued === 0) this.#network.clock.after(0, () => this.isClosed || this.onWritable());
  }

  #send(segment: TcpSegment): void {
    this.#waiting.push(segment);
    if (this.#blockedMs === 0) this.#transmit();
  }

  #transmit(): void {
    const { clock } = this.#network;

    while (this.#waiting.length > 0 && (!this.#isConnecting || this.#waiting[0] === "connect")) {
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
    const recipient = other ? other.#host : this.#network.hostAt(this.#host, this.remote.ip);
    if (recipient === undefined || recipient.isAsleep || this.#host.isAsleep) return false;

    return (other === undefined || recipient.ip === other.#hostIp) && this.#host.ip === this.#hostIp &&
      this.#network.filter({ protocol: "tcp", sender: this.#host, from: this.#source, to: this.remote, bytes });
  }

  #retryLater(): void {
    this.#blockedMs += RETRY_MS;

    if (this.#blockedMs > GIVE_UP_MS) this.#giveUp(new Error("Connection timed out"));
    else this.#network.clock.after(RETRY_MS, () => this.#transmit());
  }

  #arrive(segment: TcpSegment): void {
    if (segment === "connect") return this.#reachListener();

    const other = this.#other!;
    if (other.isClosed) return typeof segment === "string" ? undefined : this.#noteDelivered(segment.length);
    if (segment === "reset") return other.#giveUp(new Error("Connection reset"));

    if (segment === "accept") {
      other.#isConnecting = false;
      other.#transmit();
      return other.onWritable();
    }

    if (segment === "end") other.#hasOtherEnded = true;
    else other.#unread.push(segment);

    other.onReadable();
  }

  #reachListener(): void {
    if (this.isClosed) return;

    const server = this.#network.hostAt(this.#host, this.remote.ip);
    const onConnection = server?.listeners.get(this.remote.port);
    if (!server || !onConnection) return this.#giveUp(new Error("Connection refused"));

    const ends = { source: this.remote, remote: this.#source, other: this };
    this.#other = new SimulatedTcpSocket(this.#network, server, ends);
    this.#other.#send("accept");
    onConnection(this.#other.#buffered);
  }

  /** The other side is told nothing, as it either knows or cannot be reached. */
  #giveUp(error: Error): void {
    this.fail(error);
    this.#waiting.length = 0;
  }
}
