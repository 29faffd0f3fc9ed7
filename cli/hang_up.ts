import { readSystemTable } from "../runtime/platform/attempt.ts";
import { QuietFailure } from "./command.ts";

/**
 * Aborts on SIGHUP, which is how ssh ends its ProxyCommand, so that the peer can be told at once.
 * Under `nohup` the signal must stay ignored, and only Linux says whether it is; elsewhere this never aborts.
 */
export function hangUpSignal(): AbortSignal {
  const hangUp = new AbortController();

  // SIGHUP is the lowest bit of the mask of ignored signals.
  const isFatal = /^SigIgn:\s*\w*[02468ace]$/m.test(readSystemTable("/proc/self/status"));
  if (isFatal) Deno.addSignalListener("SIGHUP", () => hangUp.abort(new QuietFailure()));
  return hangUp.signal;
}
