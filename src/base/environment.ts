import type { Clock } from "./clock.ts";
import type { Nacl } from "./nacl.ts";
import type { Random } from "./random.ts";

/** Everything that the protocol core takes from the world, apart from sockets and storage. */
export interface Environment {
  readonly clock: Clock;
  readonly random: Random;
  readonly nacl: Nacl;
}
