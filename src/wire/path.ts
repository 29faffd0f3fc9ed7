/** Paths: the JSON that says where an endpoint can be reached ("Path Types"). */

import { type Address, canonicalIp, formatAddress, isIpv6, isPort } from "../base/address.ts";
import { plainText } from "../base/text.ts";
import { isJson } from "./lob.ts";

/** One way to reach an endpoint, such as `{ type: "udp4", ip, port }`. The other members depend on the type. */
export interface Path {
  /** Which transport it is for. */
  readonly type: string;

  /** Whatever else that transport needs. */
  readonly [member: string]: unknown;
}

/** The most paths that are read from one list, so that a list cannot make us contact many addresses. */
export const MAX_LISTED_PATHS = 16;

export function isPath(value: unknown): value is Path {
  return isJson(value) && typeof value.type === "string";
}

/** The well-formed paths in a peer's list. */
export function readPaths(value: unknown): Path[] {
  return Array.isArray(value) ? value.slice(0, MAX_LISTED_PATHS).filter(isPath) : [];
}

export function addressPath(protocol: string, { ip, port }: Address): Path {
  return { type: protocol + (isIpv6(ip) ? "6" : "4"), ip, port };
}

/** The address in a path, if it has a well-formed one and, when a protocol such as "udp" is given, is of that. */
export function addressOf(path: Path, protocol?: string): Address | undefined {
  if (protocol !== undefined && path.type !== `${protocol}4` && path.type !== `${protocol}6`) return undefined;
  return readAddress(path);
}

export function readAddress(member: unknown): Address | undefined {
  if (!isJson(member)) return undefined;

  const ip = typeof member.ip === "string" ? canonicalIp(member.ip) : undefined;
  return ip !== undefined && isPort(member.port) ? { ip, port: member.port } : undefined;
}

/** A short form for people, such as `udp://192.0.2.1:42424`. It is safe to print, and free of secrets. */
export function describePath(path: Path): string {
  const address = addressOf(path);
  if (address) return plainText(`${path.type.replace(/[46]$/, "")}://${formatAddress(address)}`);
  if (typeof path.url === "string") return plainText(path.url.replace(/[?#].*/s, ""));
  if (typeof path.hn === "string") return plainText(`router ${path.hn.slice(0, 8)}`);
  return plainText(path.type);
}
