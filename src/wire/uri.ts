/**
 * Link URIs ("URI Handling"): `link://host:port/?cs3a=KEY&paths=PATH`, or the same members in any other URI.
 * An invite adds `invite`, its secret, and `check`, a short digest that reveals a typing mistake.
 */

import { canonicalIp, formatAddress, hostOf, isPort } from "../base/address.ts";
import { encodeText } from "../base/bytes.ts";
import { messageOf } from "../base/errors.ts";
import { sha256 } from "../crypto/hash.ts";
import { encodeBase32 } from "./base32.ts";
import { hashnameOf, isCipherSetId, type Keys } from "./hashname.ts";
import { decodeKey, decodePublicKey } from "./link_json.ts";
import { decodeHead } from "./lob.ts";
import { addressOf, addressPath, isPath, MAX_LISTED_PATHS, type Path } from "./path.ts";

export const DEFAULT_PORT = 42424;
export const INVITE_SECRET_BYTES = 16;

const CHECK_CHARACTERS = 4;
const MAX_URI_CHARACTERS = 16_384;
const KEY_PARAMETER = /^cs([0-9a-f]{2})$/i;

export interface LinkUri {
  /** The whole URI, cleaned. It may hold the secret, so it must not be logged. */
  readonly url: URL;

  /** A name or an IP address without brackets. It is empty if the URI has none. */
  readonly host: string;
  readonly port: number;

  /** There are no keys if they have to be discovered. */
  readonly keys: Keys;

  /** The host's paths if it is an IP address, and then the embedded ones. A host name is left to the caller. */
  readonly paths: Path[];
  readonly secret: Uint8Array | undefined;
}

/** Takes off what mail, chat and terminals put on a pasted value: spaces, wraps, quotes, brackets and `&amp;`. */
export function cleanPasted(text: string): string {
  return text
    .replace(/\\?\r?\n[ \t>]*/g, "")
    .replace(/[\s\u200b-\u200d\u00ad]/g, "")
    .replace(/^["'`<(“”‘’«]+(URL:)?/i, "")
    .replace(/(?<!["'`>)“”‘’».,])["'`>)“”‘’».,]+$/, "")
    .replace(/&(amp;)+/gi, "&");
}

/** Whether the keys in the URI are a router's, and its fragment names the peer. */
export function isRouterUri(text: string): boolean {
  return /[?&;]cs[0-9a-f]{2}=[^#]*#\s*[a-z2-7]/i.test(text) && !/[?&;]invite=/i.test(text);
}

/** One member of the query of a peer's URI, in lower case. */
export function parameterOf(uri: unknown, name: string): string | undefined {
  return typeof uri === "string" ? URL.parse(uri)?.searchParams.get(name)?.toLowerCase() : undefined;
}

export function pathsAt(ip: string, port: number): Path[] {
  return [addressPath("udp", { ip, port }), addressPath("tcp", { ip, port })];
}

/** Throws a SyntaxError that names the fault and the remedy, and never repeats the secret. */
export function parseLinkUri(text: string): LinkUri {
  try {
    return readUri(text);
  } catch (error) {
    throw new SyntaxError(`Cannot read link URI: ${messageOf(error)}. Copy the whole URI again, and put it in quotes.`);
  }
}

function readUri(text: string): LinkUri {
  if (text.length > MAX_URI_CHARACTERS) throw new SyntaxError(`it is longer than ${MAX_URI_CHARACTERS} characters`);

  const url = URL.parse(cleanPasted(text));
  if (url === null) throw new SyntaxError("it should begin like link://HOST:PORT/?cs3a=");

  const parameters = [...url.searchParams].map(([name, value]) => [name.toLowerCase(), value]);
  const valuesOf = (wanted: string): string[] => parameters.filter(([name]) => name === wanted).map((pair) => pair[1]);

  const keys: Keys = {};
  for (const [name, value] of parameters) {
    const id = KEY_PARAMETER.exec(name)?.[1];
    if (id !== undefined && isCipherSetId(id)) keys[id] = decodePublicKey(id, value);
  }

  const host = hostOf(url).toLowerCase();
  const port = url.port === "" ? DEFAULT_PORT : Number(url.port);
  const ip = canonicalIp(host);
  if (!isPort(port)) throw new SyntaxError(`its port is ${port}, and must be from 1 to 65535`);
  if (ip === undefined && /^[\d.]+$/.test(host)) throw new SyntaxError(`"${host}" is not an IP address`);

  const embedded = valuesOf("paths").slice(0, MAX_LISTED_PATHS).map(decodePath);
  const secret = valuesOf("invite").map(decodeSecret).at(0);
  const check = valuesOf("check").at(0)?.toLowerCase();

  if (check !== undefined && !checkOf(keys, secret).startsWith(check)) {
    throw new SyntaxError("a character of its key or its secret is wrong");
  }

  return { url, host, port, keys, secret, paths: [...(ip ? pathsAt(ip, port) : []), ...embedded] };
}

function decodePath(text: string): Path {
  const path = decodeHead(decodeKey("a path", text));
  if (!isPath(path)) throw new SyntaxError("a path is cut short or mistyped");
  return path;
}

function decodeSecret(text: string): Uint8Array {
  const secret = decodeKey("the secret", text);
  if (secret.length !== INVITE_SECRET_BYTES) {
    throw new SyntaxError(`the secret has ${secret.length} bytes, needs ${INVITE_SECRET_BYTES}`);
  }

  return secret;
}

/** Leaves the paths out, so that people may put in another address. */
function checkOf(keys: Keys, secret: Uint8Array | undefined): string {
  const digest = sha256(encodeText(hashnameOf(keys)), ...(secret ? [secret] : []));
  return encodeBase32(digest).slice(0, CHECK_CHARACTERS);
}

/** The first UDP or TCP path becomes the host. `parameters` adds members of the caller's own. */
export function formatLinkUri(
  link: { keys: Keys; paths: Path[]; secret?: Uint8Array },
  parameters: Record<string, string> = {},
): string {
  const { keys, paths, secret } = link;
  const address = paths.map((path) => addressOf(path, "udp") ?? addressOf(path, "tcp")).find(Boolean);
  const implied = address ? pathsAt(address.ip, address.port).map((path) => JSON.stringify(path)) : [];

  const query = new URLSearchParams();
  for (const id of Object.keys(keys).sort().reverse()) query.append(`cs${id}`, encodeBase32(keys[id]));

  for (const path of new Set(paths.map((path) => JSON.stringify(path)))) {
    if (!implied.includes(path)) query.append("paths", encodeBase32(encodeText(path)));
  }

  for (const [name, value] of Object.entries(parameters)) query.append(name, value);

  if (secret) {
    query.append("invite", encodeBase32(secret));
    query.append("check", checkOf(keys, secret));
  }

  return `link://${address ? formatAddress(address) : ""}/?${query}`;
}

/** The URI for the `uri` handshake: without keys and paths, which the recipient knows and a small device cannot hold. */
export function handshakeUri(url: URL): string {
  const short = new URL(url);
  const kept = [...url.searchParams].filter(([name]) => !KEY_PARAMETER.test(name) && !/^(paths|check)$/i.test(name));

  short.search = new URLSearchParams(
    kept.map(([name, value]) => /^invite$/i.test(name) ? ["invite", value.toLowerCase()] : [name, value]),
  ).toString();

  return short.href;
}
