/** An endpoint's public keys as a JSON Web Key ("JSON Web Key"). */

import { messageOf } from "../base/errors.ts";
import { encodeBase32 } from "./base32.ts";
import { hashnameOf, readHashname } from "./hashname.ts";
import { type Contact, decodeKeys } from "./link_json.ts";
import { isJson, type Json } from "./lob.ts";
import { readPaths } from "./path.ts";

const KEY_MEMBER = /^cs[0-9a-f]{2}$/i;

export function isHashnameJwk(value: unknown): value is Json {
  return isJson(value) && value.kty === "hashname";
}

export function encodeJwk({ hashname, keys, paths }: Contact): Json {
  const members = Object.keys(keys).sort().map((id) => [`cs${id}`, encodeBase32(keys[id])]);
  return { kty: "hashname", kid: hashname, use: "link", ...Object.fromEntries(members), ...paths.length && { paths } };
}

export function decodeJwk(value: unknown): Contact {
  try {
    if (!isHashnameJwk(value)) throw new SyntaxError('"kty" is not "hashname"');
    if (value.use !== "link") throw new SyntaxError('"use" is not "link"');

    const members = Object.entries(value).filter(([name]) => KEY_MEMBER.test(name));
    const keys = decodeKeys("cs3a", Object.fromEntries(members.map(([name, key]) => [name.slice(2), key])));

    const hashname = hashnameOf(keys);
    if (readHashname(value.kid) !== hashname) throw new SyntaxError('"kid" is not the hashname of its keys');

    return { hashname, keys, paths: readPaths(value.paths) };
  } catch (error) {
    throw new SyntaxError(`Cannot read JWK: ${messageOf(error)}`);
  }
}
