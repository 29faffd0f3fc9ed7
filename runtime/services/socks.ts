/** A local SOCKS5 port whose connections leave by a peer's exit. */

import { inAnyProcess } from "../../channels/any_process.ts";
import { connectThrough, type Destination, ExitRefusal } from "../../channels/sock/exit.ts";
import { encodeReply, Reply, replyFor, socksHandshake } from "../../channels/sock/socks5.ts";
import { accepted } from "../../channels/web_streams.ts";
import { NO_BYTES } from "../../src/base/bytes.ts";
import { messageOf } from "../../src/base/errors.ts";
import { END_OF_STREAM, type TcpSocket } from "../../src/base/network.ts";
import type { CoreLink } from "../../src/link/link.ts";
import { PendingConnections } from "../../transports/connections/pending.ts";
import type { Endpoint } from "../endpoint/endpoint.ts";
import { listenLocal } from "../platform/sockets/local_tcp.ts";
import { formatHostPort, type HostAndPort } from "../text/host_port.ts";
import { Connections } from "./connections.ts";
import { sparingNotes } from "./failures.ts";
import type { Forwarder } from "./forward_tcp.ts";

/** They all come from one address, and a crawler opens hundreds at once. */
const MAX_NEGOTIATING = 4096;

/** These happen all day in a browser. The other refusals are for the user to mend. */
const EVERYDAY_REFUSALS: string[] = [ExitRefusal.unknownName, ExitRefusal.refused, ExitRefusal.unreachable];

/** The port opens before the link is up, as in `forwardTcp`. */
export async function listenSocks(endpoint: Endpoint, local: HostAndPort, link: Promise<CoreLink>): Promise<Forwarder> {
  const connections = new Connections();
  const note = sparingNotes(endpoint);

  // Each ends one client that has not been joined to a channel yet.
  const clients = new Set<AbortController>();
  const negotiating = new PendingConnections<AbortController>(endpoint.environment.clock, (client) => {
    negotiating.leave(client);
    client.abort();
  }, { total: MAX_NEGOTIATING, perAddress: MAX_NEGOTIATING });

  async function connect(socket: TcpSocket, destination: Destination, signal: AbortSignal): Promise<void> {
    try {
      const channel = await inAnyProcess(await link, { kind: "exit" }, async (process) => {
        const channel = connectThrough(process, destination);

        await accepted(channel, signal);
        return channel;
      });

      socket.write(encodeReply(Reply.succeeded));
      connections.join(channel, socket);
    } catch (error) {
      const reason = messageOf(error);
      socket.write(encodeReply(replyFor(reason)));
      socket.close();

      const message = `Cannot connect to ${formatHostPort(destination)}: ${reason}.`;
      if (signal.aborted || EVERYDAY_REFUSALS.includes(reason)) endpoint.log.debug(message);
      else note(message);
    }
  }

  async function serve(socket: TcpSocket): Promise<void> {
    const client = new AbortController();

    clients.add(client);
    negotiating.enter(client, socket.remote.ip);
    socket.onError = () => client.abort();

    const destination = await negotiate(socket, client.signal);
    negotiating.leave(client);

    if (destination) await connect(socket, destination, client.signal);
    else socket.close();

    clients.delete(client);
  }

  const listener = await listenLocal(local, serve);

  return {
    local: listener.local,

    close() {
      listener.close();
      for (const client of clients) client.abort();
      connections.failAll("the proxy was stopped");
    },
  };
}

async function negotiate(socket: TcpSocket, signal: AbortSignal): Promise<Destination | undefined> {
  const handshake = socksHandshake();
  let step = handshake.next();

  while (!step.done) {
    const bytes = "read" in step.value ? await readExactly(socket, step.value.read, signal) : NO_BYTES;
    if (bytes === undefined) return undefined;

    // A new connection always has room for these few bytes.
    if ("write" in step.value) socket.write(step.value.write);
    step = handshake.next(bytes);
  }

  return step.value;
}

/** Gives undefined if the client ends, or the signal aborts, first. */
async function readExactly(socket: TcpSocket, length: number, signal: AbortSignal): Promise<Uint8Array | undefined> {
  const bytes = new Uint8Array(length);

  for (let filled = 0; filled < length;) {
    const part = socket.read(length - filled);
    if (part === END_OF_STREAM || signal.aborted) return undefined;

    bytes.set(part, filled);
    filled += part.length;
    if (part.length === 0) await new Promise<void>((wake) => socket.onReadable = signal.onabort = () => wake());
  }

  return bytes;
}
