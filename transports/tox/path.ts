/** The path `{ type: "tox", key }`, and the Tox keys that follow from an identity or from a meeting point's name. */

import { encodeText } from "../../src/base/bytes.ts";
import type { Nacl } from "../../src/base/nacl.ts";
import { sha256 } from "../../src/crypto/hash.ts";
import { KEY_BYTES, type KeyPair } from "../../src/crypto/nacl.ts";
import type { CoreMesh } from "../../src/mesh/mesh.ts";
import { encodeBase32, readBase32 } from "../../src/wire/base32.ts";
import type { Path } from "../../src/wire/path.ts";

/** With `public`, whoever is given the path by their user joins the public network to follow it. */
export function toxPath(toxKey: Uint8Array, isPublic = false): Path {
  return { type: "tox", key: encodeBase32(toxKey), ...isPublic && { public: true } };
}

export function toxKeyOf(path: Path): Uint8Array | undefined {
  return path.type === "tox" ? readBase32(path.key, KEY_BYTES) : undefined;
}

/**
 * Keys that nobody can tie to the hashname without being told: "long-term" for the path, and "dht" for a router's node.
 * Invites and other people's node lists hold these, so the derivation can never change.
 */
export function identityKeys(mesh: CoreMesh, purpose: "long-term" | "dht", name = mesh.name): KeyPair {
  const { keys, secrets } = mesh.identity;
  const highestId = Object.keys(keys).sort().at(-1)!;

  return keysFrom(
    mesh.environment.nacl,
    sha256(encodeText(`hashmesh tox ${purpose} ${name} `), secrets[highestId]),
  );
}

/** Whoever knows the point's name has its secret key. */
export function pointKeys(nacl: Nacl, point: string): KeyPair {
  return keysFrom(nacl, sha256(encodeText(`hashmesh tox point ${point}`)));
}

function keysFrom(nacl: Nacl, secretKey: Uint8Array): KeyPair {
  return { publicKey: nacl.publicKey(secretKey), secretKey };
}
