/** HTTP headers as the head of a packet ("thtp - HTTP Mapping"): lower-case names, and strings as values. */

import type { Json } from "../../src/wire/lob.ts";

/** These describe one HTTP connection, and a channel is none. `host` could pick another site behind the same port. */
const HOP_BY_HOP = new Set([
  "connection",
  "expect",
  "host",
  "http2-settings",
  "keep-alive",
  "proxy-authenticate",
  "proxy-authorization",
  "proxy-connection",
  "te",
  "trailer",
  "transfer-encoding",
  "upgrade",
]);

const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;
const FIELD_VALUE = /^[\t\x20-\x7e\x80-\xff]*$/;

/** Whether the text is valid as a header's name or as a method. */
export function isToken(value: unknown): value is string {
  return typeof value === "string" && TOKEN.test(value);
}

/** Whether the text is valid as a header's value or a status's reason, and so cannot end a line. */
export function isFieldValue(value: unknown): value is string {
  return typeof value === "string" && FIELD_VALUE.test(value);
}

/** Several cookies cannot be joined with commas, so they travel as an array, as telehash-js sends them. */
export function encodeHeaders(headers: Headers): Json {
  const cookies = headers.getSetCookie();
  return Object.fromEntries(
    endToEnd(headers).map(([name, value]) => [name, name === "set-cookie" && cookies.length > 1 ? cookies : value]),
  );
}

/** Leaves out the members that begin with a colon. Throws a SyntaxError if a name or a value is not valid in HTTP. */
export function decodeHeaders(head: Json): Headers {
  const headers = new Headers();

  for (const [name, member] of Object.entries(head)) {
    if (name.startsWith(":")) continue;

    for (const item of Array.isArray(member) ? member : [member]) {
      const value = typeof item === "number" ? String(item) : item;
      if (!isToken(name) || !isFieldValue(value)) throw new SyntaxError("a header is malformed");
      headers.append(name, value);
    }
  }

  return new Headers(endToEnd(headers));
}

function endToEnd(headers: Headers): [string, string][] {
  const named = new Set(headers.get("connection")?.toLowerCase().split(",").map((name) => name.trim()));
  return [...headers].filter(([name]) => !HOP_BY_HOP.has(name) && !named.has(name));
}
