/** The TCP or TLS connection behind a `tls`, `ws` or `wss` URL. */

import { hostOf } from "../../../src/base/address.ts";
import { BufferedSocket } from "../../../src/base/buffered_socket.ts";
import { portOf, schemeOf } from "../../../transports/url_transport.ts";
import { withSystemAuthorities } from "../authorities.ts";
import type { ProxySettings } from "../proxy/settings.ts";
import { DenoSocket } from "./deno_socket.ts";
import { dialTcp } from "./dial_tcp.ts";

/** A certificate must be for the URL's host, and signed by one of Deno's authorities, the system's or `caCerts`. */
export function dialUrl(url: URL, caCerts?: string[], proxy?: ProxySettings): BufferedSocket {
  const [hostname, port] = [hostOf(url), portOf(url)];

  const socket = new DenoSocket({ ip: hostname, port }, async (signal) => {
    let connection: Deno.TcpConn | Deno.TlsConn = await dialTcp({ host: hostname, port }, { proxy, signal });
    const close = (): void => connection[Symbol.dispose]();
    signal.addEventListener("abort", close);

    try {
      connection.setNoDelay(true);
      connection.setKeepAlive(true);
      if (schemeOf(url) === "ws") return connection;

      connection = await Deno.startTls(connection, { hostname, caCerts: withSystemAuthorities(caCerts) });
      signal.throwIfAborted();
      await connection.handshake();
      return connection;
    } catch (error) {
      close();
      throw error;
    } finally {
      signal.removeEventListener("abort", close);
    }
  });

  return new BufferedSocket(socket, { isConnecting: true });
}
