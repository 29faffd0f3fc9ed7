/** A file that grows at its end, and is read from where its reader stopped. */

import { NO_BYTES } from "../../../src/base/bytes.ts";
import { codeOf, fileError } from "./file_error.ts";
import { nodeFs } from "./node_fs.ts";

/** Gives what follows the offset, which is nothing if there is no such file. */
export function readFrom(path: string, offset: number): Uint8Array {
  try {
    if (Deno.statSync(path).size <= offset) return NO_BYTES;

    const { constants, fstatSync, readSync } = nodeFs();

    return withFile(path, constants.O_RDONLY, (file) => {
      const bytes = new Uint8Array(Math.max(0, fstatSync(file).size - offset));
      return bytes.subarray(0, readSync(file, bytes, 0, bytes.length, offset));
    });
  } catch (error) {
    if (codeOf(error) === "ENOENT") return NO_BYTES;
    throw fileError(`read ${path}`, error);
  }
}

/** Replaces what follows the offset in a file that exists, and flushes it to disk. The caller holds a lock. */
export function writeFrom(path: string, offset: number, bytes: Uint8Array): void {
  const { constants, fdatasyncSync, fstatSync, ftruncateSync, writeSync } = nodeFs();

  try {
    withFile(path, constants.O_WRONLY | constants.O_APPEND, (file) => {
      if (fstatSync(file).size > offset) ftruncateSync(file, offset);

      for (let written = 0; written < bytes.length;) written += writeSync(file, bytes.subarray(written));
      fdatasyncSync(file);
    });
  } catch (error) {
    throw fileError(`write ${path}`, error);
  }
}

function withFile<Result>(path: string, flags: number, work: (file: number) => Result): Result {
  const { closeSync, constants, openSync } = nodeFs();

  // Root may be working in another user's folder, where a link could lead anywhere.
  const file = openSync(path, flags | (constants.O_NOFOLLOW ?? 0));

  try {
    return work(file);
  } finally {
    closeSync(file);
  }
}
