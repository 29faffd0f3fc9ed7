/** What NAT-PMP and UPnP have in common: a home router that can be asked to pass a port on. */

import type { Address } from "../../../src/base/address.ts";
import type { Network } from "../../../src/base/network.ts";
import { unlessAborted } from "../../platform/abort.ts";

/** RFC 6886 starts at 250 ms and doubles. A home router that has missed three is taken to be absent. */
const RESEND_DELAYS_MS = [250, 500, 750];

export interface PortMapping {
  readonly protocol: "udp" | "tcp";
  readonly localPort: number;

  /** This port is asked for. The home router may give another. */
  readonly outerPort: number;

  /** The home router gave us this port at the latest renewal. */
  readonly isHeld?: boolean;
}

export interface NatDevice {
  readonly protocolName: string;

  /** Gives the outer address, and how long the mapping lasts. */
  map(mapping: PortMapping, lifeSeconds: number, signal: AbortSignal): Promise<Address & { lifeSeconds: number }>;
  unmap(mapping: PortMapping, signal: AbortSignal): Promise<void>;
}

export interface Question<Answer> {
  readonly to: Address[];
  readonly messages: Uint8Array[];

  /** Gives undefined for a datagram that is not the answer. */
  read(from: Address, bytes: Uint8Array): Answer | undefined;
}

/** Sends the datagrams from a port of their own until one is answered. Gives undefined if none ever is. */
export async function ask<Answer>(
  network: Network,
  { to, messages, read }: Question<Answer>,
  signal: AbortSignal,
): Promise<Answer | undefined> {
  signal.throwIfAborted();

  const socket = network.bind({ ip: "0.0.0.0", port: 0 });
  const outcome = Promise.withResolvers<Answer | undefined>();
  let timer: ReturnType<typeof setTimeout> | undefined;

  function send(attempt: number): void {
    if (attempt === RESEND_DELAYS_MS.length) return outcome.resolve(undefined);

    for (const address of to) for (const message of messages) socket.send(address, message);
    timer = setTimeout(() => send(attempt + 1), RESEND_DELAYS_MS[attempt]);
  }

  socket.onDatagrams = (from, bytes, size) => {
    const answer = read(from, bytes.slice(0, size));
    if (answer !== undefined) outcome.resolve(answer);
  };

  try {
    send(0);
    return await unlessAborted(outcome.promise, signal);
  } finally {
    clearTimeout(timer);
    socket.close();
  }
}
