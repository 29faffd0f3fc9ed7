/**
 * Stock libtoxcore as a test peer, driven by FFI in this process, which must be inside a network namespace.
 *
 * As a program, `libtoxcore.ts [SIZE] [IP]` runs a private network until its standard input ends,
 * and prints one line of JSON: `{ nodes, relays }`, both lists of HOST:PORT:KEY.
 */

import type { NodeInfo } from "../../src/tox/packed_node.ts";
import { CALLBACKS, libtoxcore, makeCallback, SIGNATURES, type StockEvent } from "./libtoxcore_symbols.ts";

/** The Debian packages that the driver needs. */
export const LIBTOXCORE_PACKAGES = ["libtoxcore2"];

const FIRST_RELAY_PORT = 22000;
const encoder = new TextEncoder();

interface StockOptions {
  udp?: boolean;

  /** Default: a free one. */
  port?: number;

  /** Hosts a relay there. */
  relayPort?: number;

  lanDiscovery?: boolean;
  holePunching?: boolean;
  savedata?: Uint8Array;

  /** How others reach it. Default: 127.0.0.1. */
  ip?: string;

  nodes?: NodeInfo[];
  relays?: NodeInfo[];
}

interface NetworkOptions {
  size?: number;
  relays?: number;
  ip?: string;
  wait?: boolean;
}

/** Text as the pointer and length that C wants. */
export function withLength(text: string | Uint8Array) {
  const bytes = typeof text === "string" ? encoder.encode(text) : text;
  return [bytes, BigInt(bytes.length)];
}

/** Calls a library function, adding the error pointer where it takes one, and throws if that reports an error. */
export function callLibrary(name: string, ...values: unknown[]): unknown {
  const error = new Uint32Array(1);
  const result = libtoxcore()[name](...values, ...SIGNATURES[name].includes("!") ? [error] : []);
  if (error[0] !== 0) throw new Error(`${name} failed with error ${error[0]}`);

  return typeof result === "bigint" ? Number(result) : result;
}

/** Resolves to the first truthy result of `check`, which is asked every few milliseconds. */
export async function until<Result>(what: string, check: () => Result, timeoutMs = 60_000) {
  const deadline = performance.now() + timeoutMs;

  while (performance.now() < deadline) {
    const result = check();
    if (result) return result;
    await new Promise((resolve) => setTimeout(resolve, 10));
  }

  throw new Error(`Timed out waiting for ${what}`);
}

/** A node as HOST:PORT:KEY. */
export function nodeText({ address, publicKey }: NodeInfo) {
  return `${address.ip}:${address.port}:${publicKey.toHex().toUpperCase()}`;
}

/** One libtoxcore instance. It iterates by itself, at the advised interval, until it is closed. */
export class StockTox {
  /** Every callback so far that has no handler in `on`, as `{ type, ...arguments }`. CALLBACKS has the names. */
  events: StockEvent[] = [];

  /** Handlers by callback name. */
  on: Record<string, (event: StockEvent) => void> = {};

  pointer: unknown;
  readonly #options: StockOptions;
  readonly #callbacks: { close(): void }[] = [];
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(options: StockOptions = {}) {
    if (options.ip === undefined && Deno.networkInterfaces().some(({ name }) => name !== "lo")) {
      throw new Error("libtoxcore listens on every interface: run it in a network namespace, and pass `ip` if routed");
    }

    this.#options = options;
    this.pointer = create(options);

    for (const [type, shape] of Object.entries(CALLBACKS)) {
      const callback = makeCallback(shape, (event) => {
        if (this.on[type]) this.on[type](event);
        else this.events.push({ type, ...event });
      });

      this.#callbacks.push(callback);
      libtoxcore()[`tox_callback_${type}`](this.pointer, callback.pointer);
    }

    for (const node of options.nodes ?? []) this.bootstrap(node);
    for (const relay of options.relays ?? []) this.addRelay(relay);
    this.#iterateLater(0);
  }

  /** The Tox ID, in upper-case hexadecimal. */
  get id() {
    return this.read("self_get_address", 38).toHex().toUpperCase();
  }

  get publicKey() {
    return this.id.slice(0, 64);
  }

  /** This instance as a DHT node. */
  get node() {
    return this.#at(Number(this.call("self_get_udp_port")));
  }

  /** This instance as a relay. */
  get relay() {
    return this.#at(this.#options.relayPort ?? 0);
  }

  get isConnected() {
    return this.call("self_get_connection_status") !== 0;
  }

  /** Calls `tox_NAME` on this instance. Sizes and positions are passed as bigints. */
  call(name: string, ...values: unknown[]) {
    return callLibrary(`tox_${name}`, this.pointer, ...values);
  }

  /** Calls a function whose last argument is a buffer to fill. */
  read(name: string, length: number, ...values: unknown[]) {
    // An empty buffer would reach C as a null pointer.
    const bytes = new Uint8Array(length + 1);
    this.call(name, ...values, bytes);
    return bytes.slice(0, length);
  }

  /** Calls a function that has a `_size` twin. */
  readText(name: string, ...values: unknown[]) {
    return new TextDecoder().decode(this.read(name, Number(this.call(`${name}_size`, ...values)), ...values));
  }

  bootstrap({ address, publicKey }: NodeInfo) {
    this.call("bootstrap", encoder.encode(`${address.ip}\0`), address.port, publicKey);
  }

  addRelay({ address, publicKey }: NodeInfo) {
    this.call("add_tcp_relay", encoder.encode(`${address.ip}\0`), address.port, publicKey);
  }

  /** With a Tox ID and a text, sends a request; without a text, only adds the key. Returns the friend's number. */
  addFriend(id: string, text?: string) {
    const bytes = Uint8Array.fromHex(id);
    if (text === undefined) return Number(this.call("friend_add_norequest", bytes));

    return Number(this.call("friend_add", bytes, ...withLength(text)));
  }

  /** 0 when offline, 1 through a relay, 2 by UDP. */
  friendConnection(friend: number) {
    return this.call("friend_get_connection_status", friend);
  }

  /** Returns the id that the receipt will carry. */
  send(friend: number, text: string, kind = 0) {
    return this.call("friend_send_message", friend, kind, ...withLength(text));
  }

  save() {
    return this.read("get_savedata", Number(this.call("get_savedata_size")));
  }

  /** Waits for an event, and takes it out of `events`. */
  next(type: string, matches = (_event: StockEvent): boolean => true, timeoutMs = 60_000) {
    return until(`libtoxcore's ${type}`, () => {
      const index = this.events.findIndex((event) => event.type === type && matches(event));
      return index >= 0 && this.events.splice(index, 1)[0];
    }, timeoutMs);
  }

  iterate() {
    libtoxcore().tox_iterate(this.pointer, null);
  }

  close() {
    if (!this.pointer) return;

    clearTimeout(this.#timer);
    this.call("kill");
    this.pointer = null;
    for (const callback of this.#callbacks) callback.close();
  }

  [Symbol.dispose]() {
    this.close();
  }

  #at(port: number) {
    return { address: { ip: this.#options.ip ?? "127.0.0.1", port }, publicKey: this.read("self_get_dht_id", 32) };
  }

  #iterateLater(delayMs: number) {
    this.#timer = setTimeout(() => {
      this.iterate();
      this.#iterateLater(Number(this.call("iteration_interval")));
    }, delayMs);
  }
}

function create(
  { udp = true, port, relayPort = 0, lanDiscovery = false, holePunching = false, savedata }: StockOptions,
) {
  const options = callLibrary("tox_options_new");
  const set = (name: string, ...values: unknown[]) => callLibrary(`tox_options_set_${name}`, options, ...values);

  set("ipv6_enabled", false);
  set("udp_enabled", udp);
  set("local_discovery_enabled", lanDiscovery);
  set("hole_punching_enabled", holePunching);
  set("start_port", port ?? 33445);
  set("end_port", port ?? 34445);
  set("tcp_port", relayPort);

  if (savedata) {
    set("savedata_type", 1);
    set("savedata_data", ...withLength(savedata));
  }

  try {
    return callLibrary("tox_new", options);
  } finally {
    callLibrary("tox_options_free", options);
  }
}

/**
 * Starts `size` stock nodes that know each other, of which the first `relays` also host a relay.
 * Resolves when all are connected, which takes them some seconds; `wait: false` returns at once.
 */
export async function startStockNetwork({ size = 16, relays = 1, ip, wait = true }: NetworkOptions = {}) {
  const members: StockTox[] = [];

  for (let index = 0; index < size; index++) {
    const nodes = [members[0], members.at(-1)].flatMap((member) => member?.node ?? []);
    members.push(new StockTox({ ip, nodes, relayPort: index < relays ? FIRST_RELAY_PORT + index : 0 }));
  }

  const close = () => members.forEach((member) => member.close());

  try {
    if (wait) await until("the stock network", () => members.every((member) => member.isConnected));
  } catch (error) {
    close();
    throw error;
  }

  return {
    members,
    nodes: members.map((member) => member.node),
    relays: members.slice(0, relays).map((member) => member.relay),
    close,
    [Symbol.dispose]: close,
  };
}

if (import.meta.main) {
  using network = await startStockNetwork({ size: Number(Deno.args[0] ?? 16), ip: Deno.args[1] });

  console.log(JSON.stringify({ nodes: network.nodes.map(nodeText), relays: network.relays.map(nodeText) }));
  await Deno.stdin.readable.pipeTo(new WritableStream());
}
