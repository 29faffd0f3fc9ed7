/**
 * HTTP requests that go exactly where they are sent. `fetch` will not do: it unpacks the content, adds headers of its
 * own, follows redirects, goes through a proxy if one is set, and does not tell our own address.
 */

import { type IncomingMessage, request as httpRequest } from "node:http";
import type { LookupFunction } from "node:net";
import { pipeline } from "node:stream/promises";
import { decodeHeaders, isFieldValue } from "../../../channels/thtp/headers.ts";
import { STATUSES_WITHOUT_CONTENT, watched } from "../../../channels/thtp/message.ts";
import { hostOf, isIpv6 } from "../../../src/base/address.ts";
import { NO_BYTES } from "../../../src/base/bytes.ts";
import { MeshError } from "../../../src/base/errors.ts";
import { LOOPBACKS } from "../../text/host_port.ts";

const MAX_TEXT_CHARACTERS = 64 * 1024;

/** The hosts file may give "localhost" only the address that the server is not on. */
const BOTH_LOOPBACKS: { autoSelectFamily: boolean; lookup: LookupFunction } = {
  autoSelectFamily: true,
  lookup: (_name, _options, found) =>
    queueMicrotask(() => found(null, LOOPBACKS.map((address) => ({ address, family: isIpv6(address) ? 6 : 4 })))),
};

/** Sends the request's method, path and content to the server, with these headers in place of its own. */
export function forwardRequest(
  request: Request,
  { server, headers, signal }: { server: URL; headers: Record<string, string>; signal: AbortSignal },
): Promise<Response> {
  const { pathname, search } = new URL(request.url);

  // Left to itself, node:http sends the content of some methods with no framing at all.
  const framing = request.body && !request.headers.has("content-length") ? { "transfer-encoding": "chunked" } : {};

  return new Promise((resolve, reject) => {
    const outgoing = httpRequest({
      host: hostOf(server),
      port: server.port || 80,
      ...server.hostname === "localhost" && BOTH_LOOPBACKS,
      method: request.method,
      path: pathname + search,
      headers: { ...headers, ...framing },
      signal: AbortSignal.any([signal, request.signal]),

      // A connection of its own for each request, so that one peer's can never affect another's.
      agent: false,
    });

    outgoing.on("error", reject).on("close", () => reject(new Error("the server closed the connection")));
    outgoing.on("response", (incoming) =>
      resolve(
        Promise.try(toResponse, incoming).catch((error) => {
          incoming.destroy();
          throw error;
        }),
      ));

    if (request.body === null) return void outgoing.end();

    // Otherwise the head waits for the first content, which may be waiting for the response.
    // `flushHeaders` would write it as UTF-8.
    outgoing.write(NO_BYTES);
    pipeline(watched(request.body, reject), outgoing).catch(reject);
  });
}

function toResponse(incoming: IncomingMessage): Response {
  const { statusCode: status = 502, statusMessage, headers } = incoming;
  const init = {
    status,
    statusText: isFieldValue(statusMessage) ? statusMessage : "",
    headers: decodeHeaders(headers),
  };

  if (STATUSES_WITHOUT_CONTENT.includes(status)) {
    incoming.destroy();
    return new Response(null, init);
  }

  // Destroying it directly also ends a read that is waiting for a silent server.
  const chunks = incoming[Symbol.asyncIterator]();

  const content = new ReadableStream<Uint8Array>({
    async pull(controller) {
      const { done, value } = await chunks.next().catch(() => {
        throw new MeshError("RESET", "The web server broke off its response");
      });

      if (done) controller.close();
      else controller.enqueue(value);
    },
    cancel: () => void incoming.destroy(),
  });

  return new Response(content, init);
}

/** Gives a short answer as text, and our address as the server saw it. An error calls the server by `serverName`. */
export async function requestText(
  url: URL,
  serverName: string,
  { body, ...options }: { method?: string; headers?: Record<string, string>; body?: string; signal: AbortSignal },
): Promise<{ status?: number; text: string; localIp: string }> {
  // Some home routers end their lines with a bare LF, which only the lenient parser takes.
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    httpRequest(url, { ...options, agent: false, insecureHTTPParser: true }, resolve).on("error", reject).end(body);
  });

  const localIp = response.socket.localAddress ?? "";
  let text = "";

  for await (const piece of response.setEncoding("utf8")) {
    text += piece;
    if (text.length > MAX_TEXT_CHARACTERS) throw new Error(`${serverName}'s answer is too long`);
  }

  return { status: response.statusCode, text, localIp };
}
