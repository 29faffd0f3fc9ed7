/** Standard error, as a log that never holds the process up. */

import { attempt } from "../runtime/platform/attempt.ts";
import { isGranted, mayUse } from "../runtime/platform/back_ends.ts";
import { writePromptly } from "../runtime/platform/native/prompt_write.ts";
import { LogQueue } from "./log_queue.ts";

export const standardError = new LogQueue({ writeNow, write: (bytes) => Deno.stderr.write(bytes) });

/** Whether one reader takes both streams, as on a terminal or after `2>&1`. */
export function sharesReaderWithOutput(): boolean {
  if (Deno.stdout.isTerminal() && Deno.stderr.isTerminal()) return true;

  const [output, error] = [describe("/dev/stdout"), describe("/dev/stderr")];
  return Boolean(output?.ino) && output?.ino === error?.ino && output?.dev === error?.dev;
}

/** A line that is written at once keeps its place among other output, and is not lost if the process is killed. */
function writeNow(bytes: Uint8Array): number {
  try {
    const target = describe("/dev/stderr");
    if (target?.isFile) return Deno.stderr.writeSync(bytes);

    return target && Deno.build.os === "linux" && mayUse("libc", {}) ? writePromptly(bytes) : 0;
  } catch {
    // The slower way works everywhere.
    return 0;
  }
}

function describe(path: string): Deno.FileInfo | undefined {
  // Asking must not prompt for a permission. Windows has no such names.
  return attempt(() => isGranted({ name: "read" }) ? Deno.statSync(path) : undefined);
}
