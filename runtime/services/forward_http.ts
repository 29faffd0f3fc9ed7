/** A web server on loopback whose requests go to a peer's HTTP service. */

import type { FetchInit } from "../../channels/thtp/client.ts";
import { messageOf } from "../../src/base/errors.ts";
import { serveHttp } from "../platform/http/server.ts";

const LOOPBACK_HOST = /^(127\.0\.0\.1|\[::1\]|([\w-]+\.)*localhost)(:\d+)?$/i;

interface WebService {
  readonly link: { fetch(request: Request, init: FetchInit): Promise<Response> };
  readonly service: string;

  /** This is the port that the web server has on the peer's side, if it is known. */
  readonly farPort?: number;

  note(message: string): void;
}

/** Throws an error that names cause and remedy if it cannot listen. */
export function forwardHttp(localPort: number, web: WebService): { port: number } & Disposable {
  const stopped = new AbortController();
  const { port, close } = serveHttp(
    { ip: "127.0.0.1", port: localPort },
    (request) => relay(request, web, stopped.signal),
  );

  return {
    port,

    [Symbol.dispose]() {
      stopped.abort();
      close();
    },
  };
}

async function relay(request: Request, web: WebService, signal: AbortSignal): Promise<Response> {
  const { link, service, farPort, note } = web;

  // The web server never sees this header, so it cannot itself refuse a site that has pointed its own name at loopback.
  if (!LOOPBACK_HOST.test(request.headers.get("host") ?? "localhost")) {
    return new Response("Ask for this page at 127.0.0.1 or localhost.\n", { status: 421 });
  }

  if (request.headers.get("upgrade")?.toLowerCase() === "websocket") {
    const refusal = `"${service}" carries no WebSocket. For that, its owner must share the bare port, without http://.`;

    note(refusal);
    return new Response(`${refusal}\n`, { status: 501 });
  }

  try {
    const response = await link.fetch(request, { service, signal });

    keepRedirectLocal(response.headers, new URL(request.url), farPort);
    return new Response(response.body && withPlainFailure(response.body, service), response);
  } catch (error) {
    const failure = `Cannot fetch from "${service}": ${messageOf(error)}`;

    if (!signal.aborted) note(failure);
    return new Response(`${failure}\n`, { status: 502 });
  }
}

/** The web server names itself by its own port, where on this machine some other program may listen. */
function keepRedirectLocal(headers: Headers, asked: URL, farPort: number | undefined): void {
  const target = URL.parse(headers.get("location") ?? "");

  if (target?.protocol === "http:" && LOOPBACK_HOST.test(target.host) && Number(target.port || 80) === farPort) {
    headers.set("location", asked.origin + target.pathname + target.search + target.hash);
  }
}

/** The local server prints whatever a body fails with, so that must be one line of ours, and no stack or peer's text. */
function withPlainFailure(body: ReadableStream<Uint8Array>, service: string): ReadableStream<Uint8Array> {
  const reader = body.getReader();

  return new ReadableStream({
    async pull(controller) {
      const { done, value } = await reader.read().catch(() =>
        Promise.reject(`A response from "${service}" broke off.`)
      );

      if (done) controller.close();
      else controller.enqueue(value);
    },
    cancel: () => reader.cancel().catch(() => {}),
  }, { highWaterMark: 0 });
}
