/** A web server as a service: requests come over thtp, and go to that one server and no other. */

import { type IncomingMessage, request as httpRequest } from "node:http";
import { pipeline } from "node:stream/promises";
import { decodeHeaders, isFieldValue } from "../../channels/thtp/headers.ts";
import { STATUSES_WITHOUT_CONTENT, watched } from "../../channels/thtp/message.ts";
import { serveRequests } from "../../channels/thtp/server.ts";
import { hostOf } from "../../src/base/address.ts";
import { NO_BYTES } from "../../src/base/bytes.ts";
import { MeshError } from "../../src/base/errors.ts";
import { quote } from "../text/quote.ts";
import { failureNotes } from "./failures.ts";
import type { Service } from "./kinds.ts";
import { isProxyHeader } from "./proxy_headers.ts";

export function parseService(text: string, givenName: string | undefined): Service {
  const url = URL.parse(text);
  if (url?.protocol !== "http:" || url.port === "0" || url.href !== `${url.origin}/`) {
    throw new SyntaxError(`found ${quote(text)}, needs http://HOST:PORT with nothing after it`);
  }

  const name = givenName ?? (url.port || "80");

  return {
    name,
    target: url.origin,
    protocol: "http",
    usage: (peer) => `fetch ${peer} /`,

    offer(endpoint) {
      const explain = failureNotes(endpoint, name, url.origin);
      const open = new AbortController();

      const serve = serveRequests(async (request, link) => {
        try {
          return await forward(request, { server: url, hashname: link.hashname, signal: open.signal });
        } catch (error) {
          // The peer gave up, or broke its own request.
          if (request.signal.aborted || error instanceof MeshError) throw error;
          return new Response(`Bad gateway: ${explain(error)}\n`, { status: 502 });
        }
      });

      const withdraw = endpoint.httpServices.offer(name, serve);

      return () => {
        withdraw();
        open.abort();
      };
    },
  };
}

/** Not by `fetch`, which would unpack the content, add headers of its own, and go through a proxy if one is set. */
function forward(
  request: Request,
  { server, hashname, signal }: { server: URL; hashname: string; signal: AbortSignal },
): Promise<Response> {
  const { pathname, search } = new URL(request.url);
  const headers = Object.fromEntries([...request.headers].filter(([name]) => !isProxyHeader(name)));

  // Left to itself, node:http sends the content of some methods with no framing at all.
  if (request.body && !request.headers.has("content-length")) headers["transfer-encoding"] = "chunked";

  return new Promise((resolve, reject) => {
    const outgoing = httpRequest({
      host: hostOf(server),
      port: server.port || 80,
      method: request.method,
      path: pathname + search,
      headers: { ...headers, "host": server.host, "x-hashname": hashname },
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
