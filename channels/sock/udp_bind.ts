/** An unreliable `sock` bind: all of a port's datagrams on one channel, each with its `src` or its `dst`. */

import { type Address, formatAddress } from "../../src/base/address.ts";
import { Alarm, type Clock } from "../../src/base/clock.ts";
import type { MeshError } from "../../src/base/errors.ts";
import { type DatagramSocket, forEachPacket } from "../../src/base/network.ts";
import type { UnreliableChannel } from "../../src/e3x/unreliable_channel.ts";
import type { CoreLink } from "../../src/link/link.ts";
import { readAddress } from "../../src/wire/path.ts";
import { bindHead, type BindRequest } from "./bind.ts";
import { Flows, type UdpFlow } from "./flows.ts";
import { TargetFlow, type UdpTarget } from "./udp_target.ts";

const MIN_REPEAT_MS = 500;

export interface BindListener {
  onBound(address: Address): void;

  /** Runs once, when the peer no longer listens or never did. */
  onClose(error: MeshError | undefined): void;

  /** Runs when something that came to the port could not be passed on. */
  onUnreachable(error: unknown): void;
}

/** Asks the peer to listen, and passes what arrives there to the target. Failing the channel ends it. */
export function bindDatagrams(
  link: CoreLink,
  request: BindRequest,
  target: UdpTarget,
  listener: BindListener,
): UnreliableChannel {
  const { clock } = link.mesh.environment;
  const channel = link.openUnreliable(bindHead(link, request));
  const flows = new Flows<string, TargetFlow>(clock);
  let isBound = false;

  const repeater = new Alarm(clock, () => {
    channel.send(bindHead(link, request));
    repeater.setAfter(Math.max(MIN_REPEAT_MS, link.patienceMs));
  });

  function flowFrom(source: Address): TargetFlow {
    const key = formatAddress(source);

    return flows.use(key) ?? flows.add(
      key,
      new TargetFlow(target, {
        onDatagram(bytes) {
          flows.use(key);
          channel.send({ dst: source }, bytes);
        },
        onError(error) {
          flows.remove(key);
          listener.onUnreachable(error);
        },
      }, link.allowance.served),
      source.ip,
    );
  }

  channel.onPacket = ({ src, dst }, body) => {
    const source = readAddress(src);
    if (source) return flowFrom(source).send(body);

    const bound = readAddress(dst);
    if (bound === undefined || isBound) return;

    isBound = true;
    repeater.stop();
    listener.onBound(bound);
  };

  channel.onClose = (error) => {
    repeater.stop();
    flows.close();
    listener.onClose(error);
  };

  repeater.setAfter(MIN_REPEAT_MS);
  return channel;
}

/** Joins a socket to the channel that asked for it. Returns a function that ends the joining, and closes the socket. */
export function serveBoundSocket(channel: UnreliableChannel, socket: DatagramSocket, clock: Clock): () => void {
  // The specification lets the peer send anywhere. Here it can only answer, or the port would be an open exit.
  const senders = new Flows<string, UdpFlow & { ownIp?: string }>(clock);
  const announce = (): void => channel.send({ dst: socket.local });

  socket.onDatagrams = (from, bytes, size, ownIp) => {
    const key = formatAddress(from);
    const sender = senders.use(key) ?? senders.add(key, { close() {} }, from.ip);
    sender.ownIp = ownIp;

    forEachPacket(bytes, size, (datagram) => channel.send({ src: from }, datagram));
  };

  channel.onPacket = ({ type, dst }, body) => {
    if (type !== undefined) return announce();

    const to = readAddress(dst);
    const sender = to && body.length > 0 && senders.use(formatAddress(to));
    if (sender) socket.send(to, body, body.length, sender.ownIp);
  };

  announce();

  return () => {
    senders.close();
    socket.close();
  };
}
