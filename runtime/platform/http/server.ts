import type { Address } from "../../../src/base/address.ts";
import { listenError } from "../sockets/listen_error.ts";

/** Throws an error that names cause and remedy if it cannot listen. */
export function serveHttp(
  address: Address,
  answer: (request: Request) => Response | Promise<Response>,
): { port: number; close(): Promise<void> } {
  try {
    const stop = new AbortController();
    const server = Deno.serve({ hostname: address.ip, port: address.port, signal: stop.signal, onListen() {} }, answer);

    return {
      port: server.addr.port,
      close() {
        stop.abort();
        return server.finished;
      },
    };
  } catch (error) {
    throw listenError("TCP", address, error);
  }
}
