/** The `stream` channel ("stream - Reliable Data Streams"): bytes, JSON values or LOB packets, as Web Streams. */

import { concatBytes, decodeText, encodeText, NO_BYTES } from "../src/bytes.ts";
import type { ReliableChannel } from "../src/e3x/reliable_channel.ts";
import type { Link } from "../src/mesh/link.ts";
import type { Mesh } from "../src/mesh/mesh.ts";
import { decodePacket, encodePacket, type Json } from "../src/wire/lob.ts";
import { accepted, byteCodec, type ChannelStreams, type ChunkCodec, toWebStreams } from "./web_streams.ts";

/** The name under which streams are granted. */
export const STREAM_SERVICE = "stream";

/** A value that is sent in parts is held until it is whole. A longer one resets the stream. */
const MAX_MESSAGE_BYTES = 16 * 1024 * 1024;
const MAX_MESSAGE_PARTS = 65_536;

/** A JSON object together with bytes. Written to a stream, it arrives as one. */
export class LobPacket {
  /** The JSON head. */
  readonly json: Record<string, unknown>;

  /** The binary body. */
  readonly body: Uint8Array;

  /** Makes a packet of a head and, optionally, a body. */
  constructor(json: Record<string, unknown>, body: Uint8Array = NO_BYTES) {
    this.json = json;
    this.body = body;
  }
}

/** A Uint8Array travels as bytes, whose boundaries are not kept; a LobPacket as itself; and anything else as JSON. */
export interface ChannelStream extends ChannelStreams<unknown> {
  readonly link: Link;

  /** What the opener said that the stream is for. */
  readonly options: Json;
}

/** Settles when the peer has accepted. If the link is down, waits for it. */
export async function openStream(
  link: Link,
  { options, signal }: { options?: Json; signal?: AbortSignal } = {},
): Promise<ChannelStream> {
  const body = options && encodePacket(options);
  const channel = link.openReliable({ type: "stream" }, { body, isRepeatable: true });

  await accepted(channel, signal);
  return { link, options: options ?? {}, ...toWebStreams(channel, streamCodec(channel, link)) };
}

/** Accepts streams from peers that are granted them. If the handler throws or rejects, its stream is reset. */
export function handleStreams(mesh: Mesh, handler: (stream: ChannelStream) => unknown): void {
  mesh.handleReliable("stream", async (link, channel, { body }) => {
    if (!link.mayUse(STREAM_SERVICE)) return channel.fail("streams are not granted to you");

    const options = decodePacket(body)?.json ?? {};
    channel.accept();

    try {
      await handler({ link, options, ...toWebStreams(channel, streamCodec(channel, link)) });
    } catch (error) {
      // A handler that only passes on the stream's own failure has no fault to report.
      if (channel.error === undefined) mesh.report(error);
      channel.fail("the stream's handler failed");
    }
  });
}

function streamCodec(channel: ReliableChannel, link: Link): ChunkCodec<unknown> {
  const bytes = byteCodec(channel);
  const isStock = link.session?.isStock ?? false;
  let parts: Uint8Array[] = [];
  let partBytes = 0;

  return {
    async write(chunk, room) {
      if (chunk instanceof Uint8Array) return bytes.write(chunk, room);

      const [enc, encoded] = encodeValue(chunk);
      if (encoded.length > MAX_MESSAGE_BYTES) {
        throw new RangeError(
          `Cannot write the value: it has ${encoded.length} bytes, at most ${MAX_MESSAGE_BYTES} fit`,
        );
      }

      // The specification says `chunk`, and telehash-js says `frag`.
      if (!channel.writeMessage(encoded, { enc }, isStock ? { chunk: true, frag: true } : { chunk: true })) {
        await room();
      }
    },

    read(delivery, emit) {
      const { chunk, frag, enc = "binary" } = delivery.head ?? {};
      const isPart = chunk === true || frag === true;
      if (!isPart && enc === "binary" && parts.length === 0) return bytes.read(delivery, emit);

      parts.push(delivery.bytes.slice());
      partBytes += delivery.length;
      if (partBytes > MAX_MESSAGE_BYTES || parts.length > MAX_MESSAGE_PARTS) {
        throw new RangeError("a value is too large");
      }
      if (isPart) return;

      const whole = joinParts(parts);
      parts = [];
      partBytes = 0;
      emit(decodeValue(enc, whole));
    },
  };
}

function joinParts(parts: Uint8Array[]): Uint8Array {
  // Spreading tens of thousands of arguments would overflow the stack.
  if (parts.length <= 1024) return concatBytes(...parts);
  return concatBytes(joinParts(parts.slice(0, parts.length >> 1)), joinParts(parts.slice(parts.length >> 1)));
}

function encodeValue(value: unknown): [string, Uint8Array] {
  if (value instanceof LobPacket) return ["lob", encodePacket(value.json, value.body)];

  const isRawMemory = value instanceof ArrayBuffer || ArrayBuffer.isView(value);
  const text = isRawMemory ? undefined : JSON.stringify(value);
  if (text === undefined) throw new TypeError("Cannot write the chunk: it must be a Uint8Array, a LobPacket or JSON");
  return ["json", encodeText(text)];
}

function decodeValue(enc: unknown, bytes: Uint8Array): unknown {
  if (enc === "binary") return bytes;

  const packet = enc === "lob" ? decodePacket(bytes) : undefined;
  if (packet) return new LobPacket(packet.json ?? {}, packet.body);

  try {
    if (enc === "json") return JSON.parse(decodeText(bytes));
  } catch {
    // The parser's message would quote the peer's text.
  }

  throw new SyntaxError("a value is malformed, or has an unknown encoding");
}
