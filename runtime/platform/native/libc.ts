/** Linux's C library by FFI, for what Deno's sockets lack. The numbers are the same on x64 and arm64. */

export const SOCK_STREAM = 1;
export const SOCK_DGRAM = 2;
export const NONBLOCK = 0o4000;
export const CLOEXEC = 0o2000000;

export const SOL_SOCKET = 1;
export const IPPROTO_IP = 0;
export const IPPROTO_IPV6 = 41;

export const EAGAIN = 11;

/** The errors that callers tell apart, under the names that Node gives them. */
const ERROR_CODES: Record<number, string> = {
  13: "EACCES",
  23: "ENFILE",
  24: "EMFILE",
  32: "EPIPE",
  97: "EAFNOSUPPORT",
  98: "EADDRINUSE",
  99: "EADDRNOTAVAIL",
  101: "ENETUNREACH",
  104: "ECONNRESET",
  110: "ETIMEDOUT",
  111: "ECONNREFUSED",
  113: "EHOSTUNREACH",
};

// Byte counts are declared as 32-bit results, which they always fit, because a 64-bit result arrives as a bigint.
const SYMBOLS = {
  __errno_location: { parameters: [], result: "pointer" },
  strerror: { parameters: ["i32"], result: "pointer" },
  socket: { parameters: ["i32", "i32", "i32"], result: "i32" },
  bind: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  listen: { parameters: ["i32", "i32"], result: "i32" },
  accept4: { parameters: ["i32", "buffer", "buffer", "i32"], result: "i32" },
  connect: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  shutdown: { parameters: ["i32", "i32"], result: "i32" },
  close: { parameters: ["i32"], result: "i32" },
  getsockname: { parameters: ["i32", "buffer", "buffer"], result: "i32" },
  getsockopt: { parameters: ["i32", "i32", "i32", "buffer", "buffer"], result: "i32" },
  setsockopt: { parameters: ["i32", "i32", "i32", "buffer", "u32"], result: "i32" },
  send: { parameters: ["i32", "u64", "u64", "i32"], result: "i32" },
  recv: { parameters: ["i32", "u64", "u64", "i32"], result: "i32" },
  sendmsg: { parameters: ["i32", "buffer", "i32"], result: "i32" },
  recvmsg: { parameters: ["i32", "buffer", "i32"], result: "i32" },
  eventfd: { parameters: ["u32", "i32"], result: "i32" },
  eventfd_write: { parameters: ["i32", "u64"], result: "i32" },
  epoll_create1: { parameters: ["i32"], result: "i32" },
  epoll_ctl: { parameters: ["i32", "i32", "i32", "buffer"], result: "i32" },
  epoll_wait: { parameters: ["i32", "buffer", "i32", "i32"], result: "i32" },
  pollInBackground: { name: "poll", parameters: ["buffer", "u64", "i32"], result: "i32", nonblocking: true },
} as const;

/** Importing this module throws where the library cannot be opened. */
export const libc = Deno.dlopen("libc.so.6", SYMBOLS).symbols;

const errnoCell = new Int32Array(Deno.UnsafePointerView.getArrayBuffer(libc.__errno_location()!, 4));

/** Why the latest call failed. Read it before doing anything else. */
export function errno(): number {
  return errnoCell[0];
}

export function systemError(number: number = errno()): Error {
  const message = Deno.UnsafePointerView.getCString(libc.strerror(number)!);
  return Object.assign(new Error(message), { code: ERROR_CODES[number] });
}

/** Passes on the result of a call, unless it reports failure. */
export function checked(result: number): number {
  if (result < 0) throw systemError();
  return result;
}

/** Closes a descriptor that could not be set up, and throws why. */
export function abandon(descriptor: number, error: unknown = systemError()): never {
  libc.close(descriptor);
  throw error;
}

/** Returns whether the kernel took the option. */
export function setOption(descriptor: number, level: number, option: number, ...values: number[]): boolean {
  return libc.setsockopt(descriptor, level, option, Int32Array.from(values), values.length * 4) === 0;
}

export function getOption(descriptor: number, level: number, option: number): number {
  const value = new Int32Array(1);
  checked(libc.getsockopt(descriptor, level, option, value, Uint32Array.of(4)));
  return value[0];
}
