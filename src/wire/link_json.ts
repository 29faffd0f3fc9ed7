/** Link JSON ("Links"): an endpoint's public keys and paths. */

import { messageOf } from "../base/errors.ts";
import { plainText } from "../base/text.ts";
import { decodeBase32, encodeBase32 } from "./base32.ts";
import {
  hashnameOf,
  INSTANCE_ID,
  isCipherSetId,
  type Keys,
  mapKeys,
  readHashname,
  withoutInstance,
} from "./hashname.ts";
import { isJson } from "./lob.ts";
import { type Path, readPaths } from "./path.ts";

/** The public description of an endpoint, as telehash implementations exchange it. */
export interface LinkJson {
  /** The fingerprint of its keys. */
  hashname?: string;

  /** Its public keys in base 32, by cipher set id. */
  keys: Record<string, string>;

  /** Where it can be reached. */
  paths?: Path[];
}

/** What is known of an endpoint. With no keys, or no paths, a link to it is unresolved. */
export interface Contact {
  readonly hashname: string;
  readonly keys: Keys;
  readonly paths: Path[];
}

/** 2a keys have two encodings, so their size is left to the cipher set. */
const PUBLIC_KEY_BYTES: Record<string, number> = { "1a": 21, "1c": 33, "3a": 32 };

/** Reads one public key. The SyntaxError's message is a clause that names the key and its fault. */
export function decodePublicKey(id: string, text: unknown): Uint8Array {
  const key = decodeKey(`the ${id} key`, text);
  const needed = PUBLIC_KEY_BYTES[id] ?? key.length;
  if (key.length !== needed) throw new SyntaxError(`the ${id} key has ${key.length} bytes, needs ${needed}`);
  return key;
}

export function decodeKey(name: string, text: unknown): Uint8Array {
  if (typeof text !== "string" || text.trim() === "") throw new SyntaxError(`${name} is empty or is not text`);

  try {
    return decodeBase32(text.trim());
  } catch (error) {
    throw new SyntaxError(`${name} ${messageOf(error)}`);
  }
}

/** Reads an object of base 32 values by cipher set id, such as `keys` or `secrets`. */
export function decodeKeys(member: string, value: unknown, decode = decodePublicKey): Keys {
  if (!isJson(value) || Object.keys(value).length === 0) throw new SyntaxError(`it has no "${member}"`);

  return Object.fromEntries(
    Object.entries(value).map(([spelling, text]) => {
      const id = spelling.toLowerCase();
      if (!isCipherSetId(id)) throw new SyntaxError(`"${plainText(spelling, 20)}" in "${member}" is no cipher set id`);
      return [id, decode(id, text)];
    }),
  );
}

/** A stated hashname is kept, since the JSON may hold only one of the keys behind it. The handshake then proves it. */
export function decodeLinkJson(value: unknown): Contact {
  try {
    if (!isJson(value)) throw new SyntaxError("it is not an object");

    const keys = decodeKeys("keys", value.keys);
    const hashname = value.hashname === undefined ? hashnameOf(keys) : readHashname(value.hashname);
    if (hashname === undefined) throw new SyntaxError('"hashname" is not 52 characters of a-z and 2-7');

    // Only hashmesh writes an instance, and it always lists every key.
    if (INSTANCE_ID in keys && ![keys, withoutInstance(keys)].some((all) => hashnameOf(all) === hashname)) {
      throw new SyntaxError('"hashname" is not the hashname of its "keys"');
    }

    return { hashname, keys, paths: readPaths(value.paths) };
  } catch (error) {
    throw new SyntaxError(`Cannot read link JSON: ${messageOf(error)}`);
  }
}

export function encodeLinkJson({ hashname, keys, paths }: Contact): Required<LinkJson> {
  return { hashname, keys: mapKeys(keys, encodeBase32), paths };
}
