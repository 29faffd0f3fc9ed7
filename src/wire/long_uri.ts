/** Writes the long form of a link URI, which is the one that stock telehash reads. */

import { formatAddress } from "../base/address.ts";
import { encodeText } from "../base/bytes.ts";
import { sha256 } from "../crypto/hash.ts";
import { encodeBase32 } from "./base32.ts";
import { hashnameOf, type Keys } from "./hashname.ts";
import { addressOf, addressPath, type Path } from "./path.ts";

const CHECK_CHARACTERS = 4;

export function pathsAt(ip: string, port: number): Path[] {
  return [addressPath("udp", { ip, port }), addressPath("tcp", { ip, port })];
}

/** Leaves the paths out, so that people may put in another address. */
export function checkOf(keys: Keys, secret: Uint8Array | undefined): string {
  const digest = sha256(encodeText(hashnameOf(keys)), ...(secret ? [secret] : []));
  return encodeBase32(digest).slice(0, CHECK_CHARACTERS);
}

/** The first UDP or TCP path becomes the host, unless `host` gives that. `parameters` adds members of the caller's own. */
export function formatLinkUri(
  link: { keys: Keys; paths: Path[]; secret?: Uint8Array; host?: string },
  parameters: Record<string, string> = {},
): string {
  const { keys, paths, secret, host } = link;
  const address = host
    ? undefined
    : paths.map((path) => addressOf(path, "udp") ?? addressOf(path, "tcp")).find(Boolean);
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

  return `link://${address ? formatAddress(address) : host ?? ""}/?${query}`;
}
