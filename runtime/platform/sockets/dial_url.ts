/** The TCP or TLS connection behind a `tls`, `ws` or `wss` URL. */

import { canonicalIp, hostOf, scopeOf } from "../../../src/base/address.ts";
import { BufferedSocket } from "../../../src/base/buffered_socket.ts";
import { portOf, schemeOf } from "../../../transports/url_transport.ts";
import { withSystemAuthorities } from "../authorities.ts";
import { DenoSocket } from "./deno_socket.ts";
import { fromDenoAddress } from "./deno_udp.ts";

/** A certificate must be for the URL's host, and signed by one of Deno's authorities, the system's or `caCerts`. */
export function dialUrl(url: URL, caCerts?: string[]): BufferedSocket {
  const [hostname, port] = [hostOf(url), portOf(url)];

  const socket = new DenoSocket({ ip: hostname, port }, async (signal) => {
    let connection: Deno.TcpConn | Deno.TlsConn = await Deno.connect({ hostname, port, signal });
    const close = (): void => connection[Symbol.dispose]();
    signal.addEventListener("abort", close);

    try {
      requireHonestName(hostname, fromDenoAddress(connection.remoteAddr).ip);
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

/** Whoever answers for a name in an invite must not be able to turn it to our loopback later. */
function requireHonestName(hostname: string, ip: string): void {
  if (hostname === "localhost" || canonicalIp(hostname) !== undefined) return;

  const scope = scopeOf(ip);
  if (scope === "loopback" || scope === "link-local") throw new Error(`the name leads to a ${scope} address`);
}
