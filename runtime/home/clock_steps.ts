/**
 * Keeps an invite's life as long as it was meant to be when the wall clock steps, as that of a board with no battery
 * does once it has reached a time server. The time since boot shows a step, and counts a sleep like any other time.
 */

import type { InviteRecord } from "../../src/access/trust.ts";
import { isJson } from "../../src/wire/lob.ts";

/** The time since boot comes in whole seconds, and a clock is slewed a little all the time. */
const SMALLEST_STEP_MS = 10_000;

/** One run of the system, and when the wall clock now says that it began. */
export interface Boot {
  readonly id: string;
  readonly at: number;
}

/** Notes on a new invite which clock its expiry was set by. */
export function noteBoot(invite: InviteRecord, boot: Boot): void {
  if (invite.expiresAt !== null) Object.assign(invite, { boot });
}

/** Moves the expiry of each invite of this boot along with the clock. Returns whether any has moved. */
export function followClock(invites: InviteRecord[], boot: Boot): boolean {
  let hasMoved = false;

  for (const invite of invites) {
    const noted = (invite as { boot?: unknown }).boot;
    if (invite.expiresAt === null || !isJson(noted) || noted.id !== boot.id || typeof noted.at !== "number") continue;
    if (Math.abs(boot.at - noted.at) < SMALLEST_STEP_MS) continue;

    invite.expiresAt += boot.at - noted.at;
    noteBoot(invite, boot);
    hasMoved = true;
  }

  return hasMoved;
}
