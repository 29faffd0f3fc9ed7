/** Locks between processes. The system lets go of each however its holder ends. */

import { attempt } from "../attempt.ts";
import { obstacleOf } from "./file_error.ts";
import { placeOf } from "./ownership.ts";

const RETRY_MS = 2;

const sleeper = new Int32Array(new SharedArrayBuffer(4));

/** Makes the file if it is missing. Gives undefined if another holder keeps it for longer than `patienceMs`. */
export function lockFile(path: string, patienceMs = 0): Disposable | undefined {
  using opened = new DisposableStack();
  const file = opened.use(openToLock(path));
  const deadline = performance.now() + patienceMs;

  while (!file.tryLockSync(true)) {
    if (performance.now() >= deadline) return undefined;
    Atomics.wait(sleeper, 0, 0, RETRY_MS);
  }

  return opened.move();
}

/** Throws what writing to the file would, and makes it if it is missing. */
export function checkWritable(path: string): void {
  openToWrite(path).close();
}

/** A file that cannot be written can still be locked, except on NFS. */
function openToLock(path: string): Deno.FsFile {
  try {
    return openToWrite(path);
  } catch (error) {
    const file = obstacleOf(error) === undefined ? undefined : attempt(() => Deno.openSync(path));
    if (file === undefined) throw error;
    return file;
  }
}

function openToWrite(path: string): Deno.FsFile {
  using place = placeOf(path);

  place.handOver(place.path);
  return Deno.openSync(place.path, { create: !place.isAnothers, write: true, mode: 0o600 });
}

export function isLocked(path: string): boolean {
  try {
    using file = Deno.openSync(path);
    return !file.tryLockSync(false);
  } catch {
    return false;
  }
}

/** Opens the file up to `count` times. Disposing of the result frees that many descriptors for other work. */
export function reserveDescriptors(path: string, count: number): Disposable {
  const reserved = new DisposableStack();

  try {
    for (let opened = 0; opened < count; opened++) reserved.use(Deno.openSync(path));
  } catch {
    // There are none to spare at present.
  }

  return reserved;
}
