import type { Address } from "../../../src/base/address.ts";
import { type DatagramSocket, MAX_BATCH_PACKETS } from "../../../src/base/network.ts";

/**
 * Joins datagrams into a batch, as receive offload would, for as long as each turn of the event loop brings more.
 * A burst then causes one acknowledgement and one local write, which cost more than its datagrams do.
 */
export class DatagramBatcher {
  readonly #deliver: DatagramSocket["onDatagrams"];
  readonly #batch = new Uint8Array(65_536);
  #from: Address | undefined;
  #size = 0;
  #length = 0;
  #hasGrown = false;
  #isChecking = false;

  constructor(deliver: DatagramSocket["onDatagrams"]) {
    this.#deliver = deliver;
  }

  /** Copies the packet, which must not be empty. */
  add(from: Address, packet: Uint8Array): void {
    const fits = packet.length <= this.#size && this.#length + packet.length <= this.#batch.length;
    if (!fits || from.port !== this.#from?.port || from.ip !== this.#from.ip) this.#flush();

    this.#batch.set(packet, this.#length);
    this.#length += packet.length;
    this.#size ||= packet.length;
    this.#from = from;
    this.#hasGrown = true;

    if (!this.#isChecking) setImmediate(this.#check);
    this.#isChecking = true;

    // Only the last packet of a batch may be shorter.
    if (packet.length < this.#size || this.#length >= this.#size * MAX_BATCH_PACKETS) this.#flush();
  }

  readonly #check = (): void => {
    this.#isChecking = this.#hasGrown;
    this.#hasGrown = false;

    if (this.#isChecking) setImmediate(this.#check);
    else this.#flush();
  };

  #flush(): void {
    const [length, size] = [this.#length, this.#size];
    this.#length = this.#size = 0;

    if (length > 0) this.#deliver(this.#from!, this.#batch.subarray(0, length), size);
  }
}
