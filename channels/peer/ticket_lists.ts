/** Reads the lists in which members tell a router their tickets. */

import { MAX_TICKETS, SEED_BYTES, ticketOf } from "../../src/access/tickets.ts";
import { concatBytes } from "../../src/base/bytes.ts";
import type { ReliableChannel } from "../../src/e3x/reliable_channel.ts";
import type { CoreLink } from "../../src/link/link.ts";
import { encodeBase32 } from "../../src/wire/base32.ts";

const LIST_TIMEOUT_MS = 10_000;

/** Past this many unfinished lists, a new one takes the place of the oldest. */
const MAX_UNFINISHED = 256;

export class TicketLists {
  readonly #unfinished = new Map<CoreLink, ReliableChannel>();

  /** The open's body and then the channel hold seeds, back to back. `onList` runs at its end. */
  read(
    link: CoreLink,
    channel: ReliableChannel,
    { body, onList }: { body: Uint8Array; onList(tickets: string[]): void },
  ): void {
    const timer = link.mesh.environment.clock.after(LIST_TIMEOUT_MS, () => channel.fail("the list came too slowly"));
    let seeds = body;

    this.#unfinished.get(link)?.fail("a newer list has come");
    this.#unfinished.set(link, channel);

    channel.onClose = () => {
      timer.cancel();
      if (this.#unfinished.get(link) === channel) this.#unfinished.delete(link);
    };

    channel.onReadable = () => {
      for (let delivery; (delivery = channel.read());) {
        const { isEnd } = delivery;

        seeds = concatBytes(seeds, delivery.bytes);
        channel.consume(delivery);
        if (seeds.length > MAX_TICKETS * SEED_BYTES) return channel.fail(`a list has at most ${MAX_TICKETS} tickets`);
        if (!isEnd) continue;

        this.#unfinished.delete(link);
        onList(ticketsIn(seeds, link.name));
        channel.end();
      }
    };

    channel.accept();
    if (this.#unfinished.size > MAX_UNFINISHED) this.#unfinished.values().next().value!.fail("the router is busy");
  }
}

function ticketsIn(seeds: Uint8Array, memberName: string): string[] {
  return Array.from({ length: Math.floor(seeds.length / SEED_BYTES) }, (_, index) => {
    return ticketOf(encodeBase32(seeds.subarray(index * SEED_BYTES, (index + 1) * SEED_BYTES)), memberName);
  });
}
