/** Writes to standard error only what it takes at once, which Deno cannot do. Importing this opens nothing. */

const STANDARD_ERROR = 2;
const O_WRONLY = 1;
const O_NOCTTY = 0o400;
const O_NONBLOCK = 0o4000;
const O_CLOEXEC = 0o2000000;
const MSG_DONTWAIT = 0x40;
const MSG_NOSIGNAL = 0x4000;

const PATH = new TextEncoder().encode(`/proc/self/fd/${STANDARD_ERROR}\0`);

const SYMBOLS = {
  open: { parameters: ["buffer", "i32"], result: "i32" },
  close: { parameters: ["i32"], result: "i32" },
  write: { parameters: ["i32", "buffer", "usize"], result: "i32" },
  send: { parameters: ["i32", "buffer", "usize", "i32"], result: "i32" },
} as const;

let libc: Deno.DynamicLibrary<typeof SYMBOLS>["symbols"] | undefined;

/**
 * Returns how many bytes were taken. Standard error must be a pipe, a socket or a terminal, since a file would be
 * written from its start. Linux only; throws where its C library cannot be opened.
 */
export function writePromptly(bytes: Uint8Array): number {
  libc ??= Deno.dlopen("libc.so.6", SYMBOLS).symbols;
  const length = BigInt(bytes.length);

  // Other processes share the flags of the descriptor that we inherited, so we open our own. A socket cannot be opened.
  const descriptor = libc.open(PATH, O_WRONLY | O_NOCTTY | O_NONBLOCK | O_CLOEXEC);
  if (descriptor < 0) return Math.max(0, libc.send(STANDARD_ERROR, bytes, length, MSG_DONTWAIT | MSG_NOSIGNAL));

  const count = libc.write(descriptor, bytes, length);
  libc.close(descriptor);
  return Math.max(0, count);
}
