/** Local TCP through libc: no promise, copy or allocation between the kernel and the caller's array. */

import type { Address } from "../../../src/base/address.ts";
import type { Listener } from "../../../src/base/network.ts";
import { END_OF_STREAM, type LocalSocket } from "../sockets/local_socket.ts";
import {
  CLOEXEC,
  EAGAIN,
  errno,
  getOption,
  libc,
  NONBLOCK,
  setOption,
  SOCK_STREAM,
  SOL_SOCKET,
  systemError,
} from "./libc.ts";
import { addressOf, wide } from "./memory.ts";
import { EDGE_TRIGGERED, FAILED, PEER_ENDED, READABLE, type Watch, watch, WRITABLE } from "./poller.ts";
import {
  bindSocket,
  decodeSocketAddress,
  encodeSocketAddress,
  openSocket,
  SOCKET_ADDRESS_BYTES,
} from "./socket_address.ts";

const SO_REUSEADDR = 2;
const SO_ERROR = 4;
const SO_LINGER = 13;
const IPPROTO_TCP = 6;
const TCP_NODELAY = 1;
const SHUT_WR = 1;
const MSG_NOSIGNAL = 0x4000;
const ECONNRESET = 104;
const EINPROGRESS = 115;

const SOCKET_EVENTS = READABLE | WRITABLE | PEER_ENDED | EDGE_TRIGGERED;

const BACKLOG = 1024;
const MAX_ACCEPTS_PER_EVENT = 64;

/** How long to wait after a failed accept, as the cause is often a lack of descriptors. */
const ACCEPT_RETRY_MS = 100;

export async function dial(remote: Address, signal?: AbortSignal): Promise<LocalSocket> {
  signal?.throwIfAborted();

  const name = encodeSocketAddress(remote)!;
  const descriptor = openSocket(remote, SOCK_STREAM);

  if (libc.connect(descriptor, name, name.length) < 0 && errno() !== EINPROGRESS) {
    const error = systemError();
    libc.close(descriptor);
    throw error;
  }

  const socket = new NativeSocket(descriptor, remote);
  const { promise, resolve, reject } = Promise.withResolvers<void>();
  const abort = (): void => reject(signal?.reason);

  socket.onWritable = resolve;
  socket.onError = reject;
  signal?.addEventListener("abort", abort);

  try {
    await promise;
    return socket;
  } catch (error) {
    socket.close();
    throw error;
  } finally {
    signal?.removeEventListener("abort", abort);
  }
}

export function listen(address: Address, onSocket: (socket: LocalSocket) => void): Listener {
  const descriptor = openSocket(address, SOCK_STREAM);
  setOption(descriptor, SOL_SOCKET, SO_REUSEADDR, 1);
  const local = bindSocket(descriptor, address);

  if (libc.listen(descriptor, BACKLOG) < 0) {
    const error = systemError();
    libc.close(descriptor);
    throw error;
  }

  let watching: Watch | undefined = watch(descriptor, READABLE, accept);
  let retry: ReturnType<typeof setTimeout> | undefined;

  function accept(): void {
    const name = new Uint8Array(SOCKET_ADDRESS_BYTES);

    for (let count = 0; count < MAX_ACCEPTS_PER_EVENT && watching; count++) {
      const accepted = libc.accept4(descriptor, name, Uint32Array.of(name.length), NONBLOCK | CLOEXEC);
      if (accepted < 0) return errno() === EAGAIN ? undefined : pause();

      onSocket(new NativeSocket(accepted, decodeSocketAddress(name)));
    }
  }

  function pause(): void {
    watching?.change(0);
    retry = setTimeout(() => watching?.change(READABLE), ACCEPT_RETRY_MS);
  }

  return {
    local,

    close(): void {
      clearTimeout(retry);
      watching?.close();
      watching = undefined;
    },
  };
}

class NativeSocket implements LocalSocket {
  readonly remote: Address;
  onReadable: LocalSocket["onReadable"] = () => {};
  onWritable: LocalSocket["onWritable"] = () => {};

  readonly #descriptor: number;
  #watch: Watch | undefined;
  #onError: LocalSocket["onError"] = () => {};
  #failure: Error | undefined;
  #hasPeerEnded = false;

  constructor(descriptor: number, remote: Address) {
    this.remote = remote;
    this.#descriptor = descriptor;
    this.#watch = watch(descriptor, SOCKET_EVENTS, (events) => this.#onEvents(events));

    setOption(descriptor, IPPROTO_TCP, TCP_NODELAY, 1);
    this.#resetOnClose(true);
  }

  /** A failure that came before the handler is reported to it at once. */
  set onError(handler: LocalSocket["onError"]) {
    this.#onError = handler;
    if (this.#failure) handler(this.#failure);
  }

  read(bytes: Uint8Array): number {
    if (this.#watch === undefined || bytes.length === 0) return 0;

    const count = libc.recv(this.#descriptor, addressOf(bytes, 0, bytes.length), wide(bytes.length), 0);
    if (count === 0) return END_OF_STREAM;

    // The end arrived with these bytes, and its event is spent. Changing the watch raises it again.
    if (count > 0 && count < bytes.length && this.#hasPeerEnded) this.#watch.change(SOCKET_EVENTS);
    return this.#checked(count);
  }

  write(bytes: Uint8Array): number {
    if (this.#watch === undefined || bytes.length === 0) return 0;

    const address = addressOf(bytes, 0, bytes.length);
    return this.#checked(libc.send(this.#descriptor, address, wide(bytes.length), MSG_NOSIGNAL));
  }

  end(): void {
    if (this.#watch) libc.shutdown(this.#descriptor, SHUT_WR);
  }

  close(): void {
    if (this.#watch) this.#resetOnClose(false);
    this.reset();
  }

  reset(): void {
    this.#watch?.close();
    this.#watch = undefined;
  }

  /** On until `close`, so that even the death of this process does not look like the end of the stream. */
  #resetOnClose(isOn: boolean): void {
    setOption(this.#descriptor, SOL_SOCKET, SO_LINGER, Number(isOn), 0);
  }

  #onEvents(events: number): void {
    if (events & PEER_ENDED) this.#hasPeerEnded = true;
    if (events & READABLE) this.onReadable();
    if (this.#watch === undefined) return;

    if (events & FAILED) this.#fail(getOption(this.#descriptor, SOL_SOCKET, SO_ERROR) || ECONNRESET);
    else if (events & WRITABLE) this.onWritable();
  }

  #checked(count: number): number {
    if (count >= 0) return count;

    if (errno() !== EAGAIN) this.#fail(errno());
    return 0;
  }

  #fail(number: number): void {
    this.reset();
    this.#failure = systemError(number);
    this.#onError(this.#failure);
  }
}
