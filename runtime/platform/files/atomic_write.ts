/** Replacing a file so that a crash or a full disk leaves either the old content or the new. */

import { dirname } from "node:path";
import { encodeText } from "../../../src/base/bytes.ts";
import { fileError } from "./file_error.ts";

/**
 * Writes a file that only its owner can read, and flushes it to disk. Throws one line with cause and remedy.
 * A caller that holds a lock on the file says so, and then a crash leaves at most one scrap, which is used again.
 */
export function writeAtomically(path: string, content: string | Uint8Array, { isLocked = false } = {}): void {
  const scrap = isLocked ? `${path}.tmp` : `${path}.${crypto.randomUUID()}.tmp`;

  try {
    removeIfPresent(scrap);
    writeAndFlush(scrap, typeof content === "string" ? encodeText(content) : content);
    keepOwner(path, scrap);
    Deno.renameSync(scrap, path);
  } catch (error) {
    removeIfPresent(scrap);
    throw fileError(`write ${path}`, error);
  }

  flushFolder(dirname(path));
}

export function writeAll(file: { writeSync(bytes: Uint8Array): number }, bytes: Uint8Array): void {
  for (let written = 0; written < bytes.length;) written += file.writeSync(bytes.subarray(written));
}

/** What cannot be removed is left, without an error. */
export function removeIfPresent(path: string): void {
  try {
    Deno.removeSync(path);
  } catch {
    // Whatever uses the path next reports a real obstacle.
  }
}

function writeAndFlush(path: string, bytes: Uint8Array): void {
  using file = Deno.openSync(path, { write: true, createNew: true, mode: 0o600 });
  writeAll(file, bytes);
  file.syncSync();
}

/** Otherwise `sudo hashmesh invite` would take a file away from the service that owns it. */
function keepOwner(path: string, scrap: string): void {
  try {
    const { uid, gid } = Deno.statSync(path);
    Deno.chownSync(scrap, uid, gid);
  } catch {
    // The file is new, or the system has no owners.
  }
}

/** Makes the rename itself survive a power cut. */
function flushFolder(path: string): void {
  try {
    using folder = Deno.openSync(path);
    folder.syncSync();
  } catch {
    // Windows cannot open a folder, and the file is in place already.
  }
}
