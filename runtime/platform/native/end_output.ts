/** Deno keeps standard output, and a copy of it, open whatever `Deno.stdout.close()` says. This really ends it. */

import { attempt } from "../attempt.ts";

const STANDARD_OUTPUT = 1;
const STANDARD_ERROR = 2;
const SHUT_WR = 1;
const O_WRONLY = 1;

const SYMBOLS = {
  open: { parameters: ["buffer", "i32"], result: "i32" },
  dup2: { parameters: ["i32", "i32"], result: "i32" },
  shutdown: { parameters: ["i32", "i32"], result: "i32" },
} as const;

/** Lets the reader of a pipe or socket see its end while this process goes on. Linux only; throws elsewhere. */
export function endStandardOutput(): void {
  const output = targetOf(STANDARD_OUTPUT);
  if (output === targetOf(STANDARD_ERROR)) return;

  const libc = Deno.dlopen("libc.so.6", SYMBOLS).symbols;
  if (output.startsWith("socket:")) libc.shutdown(STANDARD_OUTPUT, SHUT_WR);
  if (!output.startsWith("pipe:")) return;

  // Replacing them, unlike closing, leaves Deno with descriptors that nothing else can come to own.
  const nowhere = libc.open(new TextEncoder().encode("/dev/null\0"), O_WRONLY);

  for (const { name } of [...Deno.readDirSync("/proc/self/fd")]) {
    if (targetOf(Number(name)) === output) libc.dup2(nowhere, Number(name));
  }
}

function targetOf(descriptor: number): string {
  // The descriptor of the listing itself is gone by now.
  return attempt(() => Deno.readLinkSync(`/proc/self/fd/${descriptor}`)) ?? "";
}
