import { type Address, canonicalIp } from "../../../src/base/address.ts";
import { forEachPacket } from "../../../src/base/network.ts";

/** Past this many datagrams that wait for the kernel, more are lost, as they would be in a full socket buffer. */
const MAX_WAITING_DATAGRAMS = 1024;

export interface AsyncDatagramSender {
  send(to: Address, packet: Uint8Array): Promise<unknown>;
  close(): void | Promise<void>;
}

/** Feeds a socket one datagram at a time, because in Deno sends that overlap can leave in any order. */
export class SendQueue {
  isClosed = false;

  readonly #sender: AsyncDatagramSender;
  readonly #waiting: { to: Address; packet: Uint8Array }[] = [];
  #isSending = false;
  #checkedIp: string | undefined;
  #sent = Promise.resolve();

  constructor(sender: AsyncDatagramSender) {
    this.#sender = sender;
  }

  add(to: Address, bytes: Uint8Array, size: number): void {
    if (this.isClosed || this.#waiting.length >= MAX_WAITING_DATAGRAMS) return;

    // Deno would look up anything that is not an IP address.
    if (to.ip !== this.#checkedIp && canonicalIp(to.ip) === undefined) return;
    this.#checkedIp = to.ip;

    forEachPacket(new Uint8Array(bytes), size, (packet) => this.#waiting.push({ to, packet }));
    if (!this.#isSending) this.#sent = this.#sendWaiting();
  }

  /** Closes the socket once last words, such as a link's goodbye, have left. */
  async close(): Promise<void> {
    if (this.isClosed) return;

    this.isClosed = true;
    if (this.#isSending) await this.#sent;
    await this.#sender.close();
  }

  async #sendWaiting(): Promise<void> {
    this.#isSending = true;

    while (this.#waiting.length > 0) {
      for (const { to, packet } of this.#waiting.splice(0)) {
        try {
          await this.#sender.send(to, packet);
        } catch {
          // What cannot be sent is lost.
        }
      }
    }

    this.#isSending = false;
  }
}
