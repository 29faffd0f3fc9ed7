/** A file on this machine, ready to be offered to a friend. */

import { basename } from "node:path";
import { encodeText } from "../../src/base/bytes.ts";
import { sha256 } from "../../src/crypto/hash.ts";
import type { FileToSend } from "../../src/tox/messenger/api.ts";
import { fileError } from "../platform/files/file_error.ts";

const READ_BYTES = 256 * 1024;

/** Throws now if it cannot be read. A pipe, or `-` for standard input, is a stream of unknown size. */
export function localFile(path: string): FileToSend {
  if (path === "-") return { name: "stdin", source: () => Deno.stdin.readable };

  const name = basename(path);

  try {
    const { isFile, isDirectory, size, mtime, ino } = Deno.statSync(path);
    if (isDirectory) throw Object.assign(new Error("It is a folder"), { code: "EISDIR" });
    if (isFile) Deno.openSync(path).close();

    // Files such as those in /proc claim to be empty, and are not.
    const hasSize = isFile && (size > 0 || Deno.readFileSync(path).length === 0);
    if (!hasSize) return { name, source: () => readFrom(path, 0) };

    // The same id resumes a partial copy, so it must change whenever the content may have.
    const id = sha256(encodeText(JSON.stringify([Deno.realPathSync(path), size, mtime, ino])));
    return { name, size, id, source: (offset) => readFrom(path, offset) };
  } catch (error) {
    throw fileError(`read ${path}`, error);
  }
}

async function readFrom(path: string, offset: number): Promise<ReadableStream<Uint8Array>> {
  const file = await Deno.open(path);
  if (offset > 0) await file.seek(offset, Deno.SeekMode.Start);

  return new ReadableStream({
    async pull(controller) {
      const buffer = new Uint8Array(READ_BYTES);
      const length = await file.read(buffer);
      if (length !== null) return controller.enqueue(buffer.subarray(0, length));

      file.close();
      controller.close();
    },
    cancel: () => file.close(),
  });
}
