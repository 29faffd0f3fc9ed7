import type { Budget } from "../../base/budget.ts";
import type { Drops } from "../../base/drops.ts";
import type { Environment } from "../../base/environment.ts";
import type { Friends } from "../friends/types.ts";
import type { Presence } from "../save/profile.ts";
import type { ToxEvents } from "./api.ts";
import type { Events } from "./events.ts";

export interface MessengerContext {
  readonly environment: Environment;
  readonly connections: Friends;
  readonly events: Events;
  readonly drops: Drops;

  /** The budget for the unread data of all accepted files. */
  readonly fileBudget: Budget;

  /** These three describe ourselves. */
  readonly publicKey: Uint8Array;
  readonly dhtKey: Uint8Array;
  readonly presence: Readonly<Presence>;

  /** Something that belongs in the profile has changed. */
  changed(): void;

  /** Takes a message for which the user has no handler. */
  unheard(message: ToxEvents["message"]): void;
}

export function unixSeconds({ environment }: MessengerContext): number {
  return Math.max(0, Math.floor(environment.clock.wall() / 1000));
}
