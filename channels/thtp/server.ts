/** Answers HTTP requests that come over a link ("thtp channel"). */

import { MeshError, messageOf } from "../../src/base/errors.ts";
import { SHORT_OF_MEMORY } from "../../src/e3x/allowance.ts";
import type { Open } from "../../src/e3x/channel.ts";
import type { ReliableChannel } from "../../src/e3x/reliable_channel.ts";
import type { CoreLink } from "../../src/link/link.ts";
import type { Json } from "../../src/wire/lob.ts";
import type { ServiceHandler } from "../service_table.ts";
import { byteCodec, toWebStreams } from "../web_streams.ts";
import { decodeHeaders, encodeHeaders, isToken } from "./headers.ts";
import { encodeMessageHead, MessageReader, watched } from "./message.ts";

export const HTTP_SERVICE = "http";

export const HEAD_TIMEOUT_MS = 30_000;

/** Roughly what a request takes besides its channel: its streams, and a head of the largest size. */
const REQUEST_BYTES = 24 * 1024;

/** A space or control character could end a request line, and a path with no slash first could name a host. */
const PATH = /^\/[^\0- \x7f]*$/;

/** A tunnel would lead anywhere, and the others echo a request back. `Request` takes none of them. */
const FORBIDDEN_METHODS = ["CONNECT", "TRACE", "TRACK"];

export type RequestHandler = (request: Request, link: CoreLink) => Response | Promise<Response>;

/** Makes a service of a handler. If that throws, the peer gets status 500, and the mesh reports the error. */
export function serveRequests(handler: RequestHandler): ServiceHandler<ReliableChannel> {
  return (channel, link, open) => {
    if (!channel.memory.take(REQUEST_BYTES)) return channel.fail(SHORT_OF_MEMORY);

    answer(channel, link, open, handler).catch((error) => {
      // A failure of the channel itself is the peer's doing, or has been reported.
      if (channel.error === undefined) link.mesh.report(error);
      channel.fail("the response failed");
    });
  };
}

async function answer(channel: ReliableChannel, link: CoreLink, open: Open, handler: RequestHandler): Promise<void> {
  const { mesh } = link;
  const { readable, writable } = toWebStreams(channel, byteCodec(channel));
  const reader = new MessageReader(readable, open.body);
  const content = new RequestContent(reader);

  const abandoned = new AbortController();
  const timer = mesh.environment.clock.after(HEAD_TIMEOUT_MS, () => channel.fail("the request's head did not come"));
  const onClose = channel.onClose;

  channel.onClose = (error) => {
    onClose(error);
    if (error) abandoned.abort(error);
  };
  channel.accept();

  let request: Request | undefined;
  let response: Response;

  try {
    const head = await reader.readHead().finally(() => timer.cancel());

    // Not every sender states the length of no content, and a small web server behind us could not read chunks.
    if (open.head.end === true && !reader.holdsBytes) head["content-length"] ??= "0";

    request = toRequest(head, `http://${mesh.hashname}`, content, abandoned.signal);
    response = await handler(request, link);
    if (!(response instanceof Response)) throw new TypeError("Cannot answer the request: the handler gave no Response");
  } catch (error) {
    if (channel.error) throw error;

    const fault = request ? content.fault : error;
    if (fault === undefined) mesh.report(error);
    response = fault === undefined ? new Response("The handler failed\n", { status: 500 }) : refusal(fault);
  }

  const { status, statusText, headers, body } = response;
  const isHeadOnly = request?.method === "HEAD";

  try {
    const head = { ":status": status, ":reason": statusText || undefined, ...encodeHeaders(headers) };
    channel.write(encodeMessageHead(head));
  } catch (error) {
    // The body may hold a file, or a connection to a web server.
    await body?.cancel();
    throw error;
  }

  if (body === null || isHeadOnly) await Promise.all([body?.cancel(), writable.close()]);
  else await watched(body, (error) => error instanceof MeshError || mesh.report(error)).pipeTo(writable);

  // The peer has the whole response, and may be waiting for us to read content that nobody wants.
  await content.whenAbandoned();
  reader.cancel();
}

function refusal(error: unknown): Response {
  return new Response(`Cannot read the request: ${messageOf(error)}\n`, {
    status: error instanceof RangeError ? 431 : 400,
  });
}

function toRequest(head: Json, origin: string, content: RequestContent, signal: AbortSignal): Request {
  const { ":method": spelling, ":path": path } = head;
  const method = isToken(spelling) ? spelling.toUpperCase() : undefined;

  if (method === undefined || FORBIDDEN_METHODS.includes(method)) throw new SyntaxError("its method is not allowed");
  if (typeof path !== "string" || !PATH.test(path)) throw new SyntaxError("its path is malformed");

  const headers = decodeHeaders(head);
  const length = headers.get("content-length");
  const hasContent = method !== "GET" && method !== "HEAD";

  if (length !== null && !/^\d{1,15}$/.test(length)) throw new SyntaxError("its content-length is malformed");
  if (!hasContent) headers.delete("content-length");

  const body = hasContent ? content.open(length === null ? undefined : Number(length)) : null;
  return new Request(origin + path, { method, headers, body, signal, duplex: "half" } as RequestInit);
}

/** A request's content. Unlike the channel's own stream, cancelling it leaves the response free to go. */
class RequestContent {
  /** Why the content failed, if the peer did not keep to its content-length. */
  fault: Error | undefined;

  readonly #reader: MessageReader;
  readonly #finished = Promise.withResolvers<void>();
  #stream: ReadableStream<Uint8Array> | undefined;

  constructor(reader: MessageReader) {
    this.#reader = reader;
  }

  /** Never gives a byte past the declared length, which a server behind us would take for another request. */
  open(declaredBytes: number | undefined): ReadableStream<Uint8Array> {
    let total = 0;

    const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
      const bytes = await this.#reader.read();
      total += bytes?.length ?? 0;

      if (declaredBytes !== undefined && (bytes ? total > declaredBytes : total < declaredBytes)) {
        throw this.fault = new MeshError("RESET", "its content does not have the length that it declares");
      }

      if (bytes) return controller.enqueue(bytes);
      controller.close();
      this.#finished.resolve();
    };

    return this.#stream = new ReadableStream({
      pull: (controller) =>
        pull(controller).catch((error) => {
          this.#finished.resolve();
          throw error;
        }),
      cancel: () => this.#finished.resolve(),
    }, { highWaterMark: 0 });
  }

  /** Resolves at once unless the handler is still reading, and otherwise when it stops. */
  async whenAbandoned(): Promise<void> {
    if (this.#stream?.locked) await this.#finished.promise;
  }
}
