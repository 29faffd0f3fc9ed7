/** A TCP connection through an HTTP or SOCKS5 proxy. */

import { concatBytes } from "../../../src/base/bytes.ts";
import { messageOf } from "../../../src/base/errors.ts";
import { askProxy } from "../../../src/tox/relay/proxy.ts";
import { formatHostPort, type HostAndPort } from "../../text/host_port.ts";
import type { ProxyServer } from "../../text/proxy_url.ts";

/** A proxy that is not required has this long before the direct way is tried beside it. */
const HEAD_START_MS = 500;

type Dial = (signal: AbortSignal) => Promise<Deno.TcpConn>;

/** Its message names the proxy, and never its credentials. */
function proxyError(server: ProxyServer, cause: unknown): Error {
  const remedy = /status 407|wants credentials/.test(messageOf(cause)) ? "; check USER:PASSWORD@ in its URL" : "";
  const message = `through the proxy at ${formatHostPort(server)}: ${messageOf(cause)}${remedy}`;
  return Object.assign(new Error(message, { cause }), { name: "ProxyError" });
}

export async function dialThrough(
  server: ProxyServer,
  target: HostAndPort,
  signal: AbortSignal,
): Promise<Deno.TcpConn> {
  let connection: Deno.TcpConn | undefined;
  const close = (): void => connection?.[Symbol.dispose]();
  signal.addEventListener("abort", close);

  try {
    connection = await Deno.connect({ hostname: server.host, port: server.port, signal });
    signal.throwIfAborted();
    await converse(connection, server, target);
    return connection;
  } catch (error) {
    close();
    throw proxyError(server, error);
  } finally {
    signal.removeEventListener("abort", close);
  }
}

/** Gives whichever connects first. If neither does, the error is the proxy's. */
export async function dialEither(proxied: Dial, direct: Dial, signal: AbortSignal): Promise<Deno.TcpConn> {
  const decided = new AbortController();
  const ended = AbortSignal.any([signal, decided.signal]);
  const turn = Promise.withResolvers<void>();
  const timer = setTimeout(turn.resolve, HEAD_START_MS);

  const attempts = [proxied(ended), turn.promise.then(() => direct(ended))];
  attempts[0].catch(() => turn.resolve());

  try {
    const winner = await Promise.any(attempts).catch(() => attempts[0]);
    for (const attempt of attempts) attempt.then((other) => other !== winner && other.close(), () => {});
    return winner;
  } finally {
    clearTimeout(timer);
    decided.abort();
  }
}

/** Reads no more than the dialogue asks for, since what follows belongs to the connection's user. */
async function converse(connection: Deno.Conn, server: ProxyServer, { host, port }: HostAndPort): Promise<void> {
  const unsent: Uint8Array[] = [];
  const dialogue = askProxy(server.type, { ip: host, port }, (bytes) => unsent.push(bytes), server.credentials);

  for (let step = dialogue.next(); !step.done;) {
    const request = concatBytes(...unsent.splice(0));
    for (let sent = 0; sent < request.length;) sent += await connection.write(request.subarray(sent));

    const answer = new Uint8Array(step.value);

    for (let filled = 0; filled < answer.length;) {
      const count = await connection.read(answer.subarray(filled));
      if (count === null) throw new Error("it closed the connection");
      filled += count;
    }

    step = dialogue.next(answer);
  }
}
