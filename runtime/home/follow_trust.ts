/** Keeps a running process in step with the trust file, whatever gets in the way of reading it. */

import type { Home } from "./home.ts";
import { REQUEST_FILE } from "./reports.ts";
import { TRUST_FILE, type TrustFile } from "./trust_file.ts";
import { watchHome } from "./watch.ts";

const RETRY_MS = 250;

/** Writing a report takes the home's lock and one file at a time. */
const SPARE_DESCRIPTORS = 3;

/** `onRequest` answers another process's question, after the file has been read. Returns a function that stops it. */
export function followTrust(home: Home, trust: TrustFile, onRequest: () => void): () => void {
  const spares: Deno.FsFile[] = [];
  let retry: ReturnType<typeof setTimeout> | undefined;

  function takeSpares(): void {
    try {
      while (spares.length < SPARE_DESCRIPTORS) spares.push(Deno.openSync(home.pathOf("version")));
    } catch {
      // The next reading tries again.
    }
  }

  function releaseSpares(): void {
    for (const spare of spares.splice(0)) spare.close();
  }

  /** A peer whose connections use up our descriptors could otherwise keep its own revocation from being read. */
  function catchUp(afterwards?: () => void): void {
    clearTimeout(retry);
    releaseSpares();

    try {
      if (!trust.refresh()) retry = setTimeout(() => catchUp(), RETRY_MS);
      afterwards?.();
    } finally {
      takeSpares();
    }
  }

  const stopWatching = watchHome(home, { [TRUST_FILE]: () => catchUp(), [REQUEST_FILE]: () => catchUp(onRequest) });

  // Another process may have written between the first reading and the start of the watch.
  catchUp();

  return () => {
    stopWatching();
    clearTimeout(retry);
    releaseSpares();
  };
}
