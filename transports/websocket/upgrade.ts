/** The HTTP exchange that opens a WebSocket (RFC 6455, section 4). */

import { sha1 } from "@noble/hashes/legacy.js";
import { encodeText } from "../../src/base/bytes.ts";

export const KEY_BYTES = 16;
export const END_OF_HEAD = "\r\n\r\n";

const ACCEPT_SUFFIX = "258EAFA5-E914-47DA-95CA-C5AB0DC85B11";
const UPGRADE_HEADERS = ["Upgrade: websocket", "Connection: Upgrade"];

export function upgradeRequest(url: URL, key: string): Uint8Array {
  return encodeLines([
    `GET ${url.pathname}${url.search} HTTP/1.1`,
    `Host: ${url.host}`,
    ...UPGRADE_HEADERS,
    `Sec-WebSocket-Key: ${key}`,
    "Sec-WebSocket-Version: 13",
  ]);
}

/** The response that accepts the request, or undefined if it asks for no WebSocket. Any path and origin will do. */
export function upgradeResponse(request: string): Uint8Array | undefined {
  const key = headerOf(request, "sec-websocket-key") ?? "";

  const isUpgrade = /^GET \S+ HTTP\/1\.1\r\n/.test(request) && /^[\w+/]{22}==$/.test(key) &&
    headerOf(request, "upgrade")?.toLowerCase() === "websocket" && headerOf(request, "sec-websocket-version") === "13";

  if (!isUpgrade) return undefined;
  return encodeLines(["HTTP/1.1 101 Switching Protocols", ...UPGRADE_HEADERS, `Sec-WebSocket-Accept: ${proofOf(key)}`]);
}

/**
 * The response to a request that is not for a WebSocket, or undefined if it is not HTTP. A web proxy that got none
 * would take us for dead, and turn peers away too. It does not say what runs here.
 */
export function refusalOf(request: string, { isTooLong = false } = {}): Uint8Array | undefined {
  if (!/^[A-Z-]+ \S+ HTTP\/1\.[01]\r\n/.test(`${request}\r\n`)) return undefined;

  const text = isTooLong ? "The request is too long.\n" : "This address serves only WebSocket connections.\n";
  const head = [
    isTooLong ? "HTTP/1.1 431 Request Header Fields Too Large" : "HTTP/1.1 426 Upgrade Required",
    "Upgrade: websocket",
    "Connection: Upgrade, close",
    "Sec-WebSocket-Version: 13",
    "Content-Type: text/plain",
    `Content-Length: ${text.length}`,
  ];

  return encodeText(head.join("\r\n") + END_OF_HEAD + (request.startsWith("HEAD ") ? "" : text));
}

/** What is wrong with the response to our request, if anything is. */
export function faultInResponse(response: string, key: string): string | undefined {
  const status = /^HTTP\/1\.[01] (\d{3})\b/.exec(response)?.[1];

  if (status !== "101") return status ? `the server answered with status ${status}` : "the server does not speak HTTP";
  return headerOf(response, "sec-websocket-accept") === proofOf(key) ? undefined : "the server is no WebSocket server";
}

function proofOf(key: string): string {
  return sha1(encodeText(key + ACCEPT_SUFFIX)).toBase64();
}

function headerOf(head: string, name: string): string | undefined {
  return head.split("\r\n").find((line) => line.toLowerCase().startsWith(`${name}:`))?.slice(name.length + 1).trim();
}

function encodeLines(lines: string[]): Uint8Array {
  return encodeText(lines.join("\r\n") + END_OF_HEAD);
}
