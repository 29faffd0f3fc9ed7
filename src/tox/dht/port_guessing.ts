/** Which addresses to try for a peer behind a NAT: "Hole punching" in the specification. */

import { type Address, isPort } from "../../base/address.ts";

const GUESSES_PER_ROUND = 48;

/** Many NATs start again from here when they run out of ports. */
const LOWEST_MAPPED_PORT = 1024;
const ROUNDS_BEFORE_LOW_PORTS = 5;

/** `seen` holds the addresses at which other nodes see the peer. Rounds count from 0, and each reaches further. */
export function guessAddresses(seen: readonly Address[], round: number): Address[] {
  const [commonest] = [...Map.groupBy(seen, ({ ip }) => ip).values()].sort((left, right) => right.length - left.length);
  if (commonest === undefined) return [];

  // One port for everybody means that the NAT will use it for us too.
  const ports = [...new Set(commonest.map(({ port }) => port))];
  if (ports.length === 1) return [commonest[0]];

  const guesses = new Set<number>();
  const half = GUESSES_PER_ROUND / 2;
  const highest = Math.max(...ports);

  for (let index = round * half; index < (round + 1) * half; index++) {
    // A NAT that counts upwards mapped the peer's packets to us after those to its older contacts.
    guesses.add(highest + 1 + index);

    const step = Math.floor(index / ports.length);
    guesses.add(ports[index % ports.length] + Math.ceil(step / 2) * (step % 2 === 0 ? -1 : 1));
  }

  for (let index = 0; round >= ROUNDS_BEFORE_LOW_PORTS && index < GUESSES_PER_ROUND; index++) {
    guesses.add(LOWEST_MAPPED_PORT + (round - ROUNDS_BEFORE_LOW_PORTS) * GUESSES_PER_ROUND + index);
  }

  return [...guesses].filter(isPort).map((port) => ({ ip: commonest[0].ip, port }));
}
