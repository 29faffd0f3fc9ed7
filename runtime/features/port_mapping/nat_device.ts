/** What NAT-PMP and UPnP have in common: a home router that can be asked to pass a port on. */

import { type Address, formatIp } from "../../../src/base/address.ts";
import { decodeHex, decodeText } from "../../../src/base/bytes.ts";
import type { Network } from "../../../src/base/network.ts";

/** RFC 6886 starts at 250 ms and doubles. A gateway that has missed three is taken to be absent. */
const RESEND_DELAYS_MS = [250, 500, 750];

const ANYWHERE = "00000000";

export interface Mapping {
  readonly protocol: "udp" | "tcp";
  readonly localPort: number;

  /** The one to ask for. The gateway may give another. */
  readonly outerPort: number;
}

export interface NatDevice {
  /** The protocol's name, for people. */
  readonly name: string;

  /** Gives the outer address, and how long the mapping lasts. */
  map(mapping: Mapping, lifeSeconds: number, signal: AbortSignal): Promise<Address & { lifeSeconds: number }>;
  unmap(mapping: Mapping, signal: AbortSignal): Promise<void>;
}

/** The next hop of the IPv4 default route, on Linux and on systems with BSD's `route`. */
export async function defaultGatewayIp(): Promise<string | undefined> {
  try {
    if (Deno.build.os === "linux") return gatewayInRouteTable(await Deno.readTextFile("/proc/net/route"));

    const { stdout } = await new Deno.Command("route", { args: ["-n", "get", "default"] }).output();
    return /gateway: ([\d.]+)$/m.exec(decodeText(stdout))?.[1];
  } catch {
    return undefined;
  }
}

/** Reads /proc/net/route, whose addresses are in a little-endian host's order. */
export function gatewayInRouteTable(table: string): string | undefined {
  const [best] = table.split("\n")
    .map((line) => line.trim().split(/\s+/))
    .filter(([, destination, gateway, , , , , mask]) =>
      destination === ANYWHERE && mask === ANYWHERE && gateway !== ANYWHERE
    )
    .sort((left, right) => Number(left[6]) - Number(right[6]));

  return best && formatIp(decodeHex(best[2]).reverse());
}

export interface Question<Answer> {
  readonly to: Address[];
  readonly message: Uint8Array;

  /** Gives undefined for a datagram that is not the answer. */
  read(from: Address, bytes: Uint8Array): Answer | undefined;
}

/** Sends a datagram from a port of its own until it is answered. Gives undefined if it never is. */
export async function ask<Answer>(
  network: Network,
  { to, message, read }: Question<Answer>,
  signal: AbortSignal,
): Promise<Answer | undefined> {
  signal.throwIfAborted();

  const socket = network.bind({ ip: "0.0.0.0", port: 0 });
  const outcome = Promise.withResolvers<Answer | undefined>();
  const abort = (): void => outcome.reject(signal.reason);
  let timer: ReturnType<typeof setTimeout> | undefined;

  function send(attempt: number): void {
    if (attempt === RESEND_DELAYS_MS.length) return outcome.resolve(undefined);

    for (const address of to) socket.send(address, message);
    timer = setTimeout(() => send(attempt + 1), RESEND_DELAYS_MS[attempt]);
  }

  socket.onDatagrams = (from, bytes, size) => {
    const answer = read(from, bytes.slice(0, size));
    if (answer !== undefined) outcome.resolve(answer);
  };

  try {
    signal.addEventListener("abort", abort);
    send(0);
    return await outcome.promise;
  } finally {
    signal.removeEventListener("abort", abort);
    clearTimeout(timer);
    socket.close();
  }
}
