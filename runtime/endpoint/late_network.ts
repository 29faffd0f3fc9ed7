/** At boot, or on waking, a command may start seconds before the network and its DNS do. */

import { MeshError } from "../../src/base/errors.ts";
import { unlessAborted } from "../platform/abort.ts";
import type { Endpoint } from "./endpoint.ts";

// A router's name is waited for without end, so the tries slow down.
const QUICK_TRIES = 30;
const QUICK_PAUSE_MS = 1000;
const SLOW_PAUSE_MS = 5000;

/** A network outcome that may mend itself. */
export class NotYetError extends Error {}

/**
 * Repeats the attempt for as long as it throws a `NotYetError`. When time runs out, the error says what the last one
 * did. The user hears of it at the second failure, as a misspelt name looks no different.
 */
export async function whenNetworkAllows<Value>(
  attempt: () => Promise<Value>,
  { endpoint, signal }: { endpoint: Endpoint; signal: AbortSignal },
): Promise<Value> {
  let failure: NotYetError | undefined;

  try {
    for (let tries = 1;; tries++) {
      try {
        return await unlessAborted(attempt(), signal);
      } catch (error) {
        if (!(error instanceof NotYetError)) throw error;
        failure = error;
      }

      if (tries === 2) endpoint.log.note(`${failure.message} Still trying.`);
      await pause(endpoint, tries < QUICK_TRIES ? QUICK_PAUSE_MS : SLOW_PAUSE_MS, signal);
    }
  } catch (error) {
    const isLate = error instanceof MeshError && error.code === "TIMED_OUT";
    throw isLate && failure ? new MeshError("PEER_NOT_FOUND", failure.message) : error;
  }
}

export function pause({ environment: { clock } }: Endpoint, delayMs: number, signal: AbortSignal): Promise<void> {
  const { promise, resolve } = Promise.withResolvers<void>();
  const timer = clock.after(delayMs, resolve);
  return unlessAborted(promise, signal).finally(() => timer.cancel());
}
