/** A port on the peer whose traffic comes to a port here: the asking side of `sock` bind and accept. */

import { likeliestFor, processWith } from "../../channels/any_process.ts";
import { BIND_STOPPED, bindHead, type BindRequest } from "../../channels/sock/bind.ts";
import type { Acceptor } from "../../channels/sock/services.ts";
import { bindDatagrams, type BindListener } from "../../channels/sock/udp_bind.ts";
import { type Address, formatAddress } from "../../src/base/address.ts";
import { Alarm } from "../../src/base/clock.ts";
import { MeshError } from "../../src/base/errors.ts";
import type { Channel } from "../../src/e3x/channel.ts";
import type { CoreLink } from "../../src/link/link.ts";
import { readAddress } from "../../src/wire/path.ts";
import { watchClosely } from "../endpoint/linking.ts";
import type { SystemEndpoint } from "../endpoint/open_endpoint.ts";
import { dialLocal } from "../platform/sockets/local_tcp.ts";
import { formatHostPort, type HostAndPort } from "../text/host_port.ts";
import { Connections } from "./connections.ts";
import { failureNotes, sparingNotes } from "./failures.ts";
import { udpTarget } from "./udp.ts";

const REBIND_DELAY_MS = 1000;
const WANTED = { kind: "reverse" } as const;

/** Users write this as `[BIND:]PORT:[HOST:]PORT[/udp]`. */
export interface ReverseMapping {
  readonly remote: BindRequest;
  readonly target: HostAndPort;
  readonly protocol: "tcp" | "udp";
}

export interface ReverseForwarder {
  /** Settles once the peer listens, or has refused for the first time. */
  readonly bound: Promise<void>;

  /** Makes the peer stop listening, and resets the connections. */
  close(): void;
}

/** Once the peer has listened, asks again whenever it stops. `onBound` runs for each address that is news. */
export function forwardReverse(
  endpoint: SystemEndpoint,
  link: CoreLink,
  { remote, target, protocol }: ReverseMapping,
  onBound: (address: Address) => void,
): ReverseForwarder {
  const first = Promise.withResolvers<void>();
  const rebinder = new Alarm(endpoint.environment.clock, () => bind());
  const note = sparingNotes(endpoint);

  let channel: Pick<Channel, "fail"> | undefined;
  let latest: Address | undefined;
  let isClosed = false;
  let process = link;
  let wasRedirected = false;
  let stopWatching: (() => void) | undefined;

  const listener = {
    onBound(address: Address): void {
      if (latest === undefined || formatAddress(address) !== formatAddress(latest)) onBound(address);
      latest = address;
      first.resolve();
    },

    async onClose(error = new MeshError("RESET", "the peer ended the bind")): Promise<void> {
      stopWatching?.();

      // Another process of the peer's home may be the one that shares ports.
      const mayBeElsewhere = !isClosed && error.code === "REFUSED";
      const hasMoved = mayBeElsewhere && await processWith(link, WANTED, process) !== process;

      if (isClosed) return first.resolve();
      if (hasMoved && !wasRedirected) return bind({ isRedirected: true });

      const message = `Cannot listen on the peer's port ${latest?.port ?? remote.port}: ${error.message}`;
      if (latest === undefined) return first.reject(new MeshError(error.code, message));

      if (error.code === "REFUSED") note(`${message}. Trying again.`);
      rebinder.setAfter(REBIND_DELAY_MS);
    },

    onUnreachable: failureNotes(endpoint, "reverse", formatHostPort(target)),
  };

  function bind({ isRedirected = false } = {}): void {
    if (link.isClosed) return first.resolve();

    wasRedirected = isRedirected;
    process = likeliestFor(link, WANTED);
    stopWatching = process === link ? undefined : watchClosely(process);

    channel = protocol === "udp"
      ? bindDatagrams(process, remote, udpTarget(endpoint.network, target), listener)
      : bindStreams(endpoint, process, { remote, target }, listener);
  }

  bind();

  return {
    bound: first.promise,

    close() {
      isClosed = true;
      rebinder.stop();
      channel?.fail(BIND_STOPPED);
    },
  };
}

function bindStreams(
  { services }: SystemEndpoint,
  link: CoreLink,
  { remote, target }: Omit<ReverseMapping, "protocol">,
  listener: BindListener & { onUnreachable(error: unknown): string },
): Channel {
  const channel = link.openReliable(bindHead(link, remote), { isRepeatable: true });
  const connections = new Connections();
  const dialling = { dial: (signal: AbortSignal) => dialLocal(target, { signal }), explain: listener.onUnreachable };
  let bound: Address | undefined;

  const acceptor: Acceptor = (accepted, from, { head, body }) => {
    const dst = readAddress(head.dst);
    const isForBound = bound && dst && formatAddress(dst) === formatAddress(bound);
    if (from !== link || !(head.bind === channel.id || isForBound)) return false;

    connections.serve(accepted, body, dialling);
    return true;
  };

  channel.onReadable = () => {
    for (let delivery; (delivery = channel.read());) {
      if (delivery.isEnd) return channel.fail("the peer ended the bind");

      const address = bound ? undefined : readAddress(delivery.head?.dst);
      channel.consume(delivery);
      if (address) listener.onBound(bound = address);
    }
  };

  channel.onClose = (error) => {
    services.acceptors.delete(acceptor);
    connections.failAll("the bind has ended");
    listener.onClose(error);
  };

  services.acceptors.add(acceptor);
  return channel;
}
