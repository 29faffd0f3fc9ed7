/** The identity file that telehash-js and telehash-c share: `{ hashname, keys, secrets }`. */

import { messageOf } from "../base/errors.ts";
import { encodeBase32 } from "./base32.ts";
import { hashnameOf, type Keys, mapKeys, readHashname } from "./hashname.ts";
import { decodeKey, decodeKeys } from "./link_json.ts";
import { isJson } from "./lob.ts";

/** An endpoint's own key pairs, by cipher set id. */
export interface Identity {
  readonly keys: Keys;
  readonly secrets: Keys;
}

/** An identity as it is stored. */
export interface IdentityJson {
  /** The fingerprint of the keys. */
  hashname?: string;

  /** Public keys in base 32, by cipher set id. */
  keys: Record<string, string>;

  /** Secret keys in base 32, by cipher set id. */
  secrets: Record<string, string>;
}

/** The SyntaxError's message names the fault, and never holds a secret. */
export function decodeIdentity(value: unknown): Identity {
  try {
    if (!isJson(value)) throw new SyntaxError("it is not an object");

    const keys = decodeKeys("keys", value.keys);
    const secrets = decodeKeys("secrets", value.secrets, (id, text) => decodeKey(`the ${id} secret`, text));

    const lacking = Object.keys(keys).find((id) => secrets[id] === undefined);
    if (lacking) throw new SyntaxError(`the ${lacking} key has no secret`);

    if (value.hashname !== undefined && readHashname(value.hashname) !== hashnameOf(keys)) {
      throw new SyntaxError('"hashname" does not match "keys"');
    }

    return { keys, secrets };
  } catch (error) {
    throw new SyntaxError(`Cannot read identity: ${messageOf(error)}`);
  }
}

/** The secret key of the highest cipher set, from which other secrets are derived. */
export function mainSecretOf({ secrets }: Identity): Uint8Array {
  return secrets[Object.keys(secrets).sort().at(-1)!];
}

export function encodeIdentity({ keys, secrets }: Identity): Required<IdentityJson> {
  return { hashname: hashnameOf(keys), keys: mapKeys(keys, encodeBase32), secrets: mapKeys(secrets, encodeBase32) };
}
