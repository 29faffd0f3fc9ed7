/** From the ways in which people name a peer to what a mesh dials. Uses no network. */

import type { TrustState } from "../../src/access/trust.ts";
import { MeshError } from "../../src/base/errors.ts";
import { type LinkTarget, targetOfUri } from "../../src/mesh/mesh.ts";
import { homeOf, readHashname } from "../../src/wire/hashname.ts";
import { decodeJwk, isHashnameJwk } from "../../src/wire/jwk.ts";
import { decodeKeys, decodeLinkJson, type LinkJson } from "../../src/wire/link_json.ts";
import { cleanPasted, type LinkUri, parseLinkUri } from "../../src/wire/uri.ts";
import { quote, suggestion } from "../text/quote.ts";

export interface PeerTarget extends LinkTarget {
  readonly uri?: LinkUri;
}

/** Finds the peer behind a saved name or a hashname, with the keys and paths by which it was last reached. */
export function knownPeer(text: string, { peers }: TrustState): PeerTarget | undefined {
  const word = cleanPasted(text).toLowerCase();
  const hashname = readHashname(word) ?? Object.keys(peers).find((hashname) => peers[hashname].name === word);
  if (hashname === undefined) return undefined;

  const { keys = {}, paths = [] } = peers[hashname] ?? {};
  return { hashname, keys: Object.keys(keys).length > 0 ? decodeKeys("keys", keys) : {}, paths };
}

/** Reads a saved name, a hashname, a URI with keys, link JSON or a JWK. */
export function readPeer(peer: string | LinkJson, trust: TrustState): PeerTarget {
  if (typeof peer !== "string") return readJsonPeer(peer);

  const known = knownPeer(peer, trust);
  if (known) return known;

  const text = cleanPasted(peer);
  if (text.startsWith("{")) return readJsonPeer(parseJson(peer));
  if (!/[:?=]/.test(text)) throw unknownPeerError(text, trust);

  const uri = parseLinkUri(peer);
  if (Object.keys(uri.keys).length > 0) return { ...targetOfUri(uri), uri };

  throw new SyntaxError("Cannot read link URI: it has no key. Copy the whole URI again, and put it in quotes.");
}

/** Gives the hashname that is granted, named and revoked, even for a second process that has a temporary one. */
export function homeHashnameOf({ hashname, keys }: LinkTarget): string {
  return homeOf(hashname, keys);
}

export function savedNames({ peers }: TrustState): string[] {
  return Object.values(peers).flatMap(({ name }) => name ?? []);
}

/** A message calls a peer by its saved name, if it has one. */
export function labelOf(hashname: string, { peers }: TrustState): string {
  return peers[hashname]?.name ?? hashname;
}

function readJsonPeer(value: unknown): PeerTarget {
  return isHashnameJwk(value) ? decodeJwk(value) : decodeLinkJson(value);
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new SyntaxError("Cannot read link JSON: it is not complete JSON");
  }
}

function unknownPeerError(text: string, trust: TrustState): Error {
  if (/^[a-z\d]{40,60}$/i.test(text)) {
    const fault = text.length === 52 ? "a character other than a-z and 2-7" : `${text.length} characters, needs 52`;
    return new SyntaxError(`Cannot read the hashname: it has ${fault}. Copy it again from \`hashmesh id\`.`);
  }

  const hint = suggestion(text, savedNames(trust)) || " Give its invite, or a name that `hashmesh peers` lists.";
  return new MeshError("PEER_NOT_FOUND", `Cannot find the peer ${quote(text)}.${hint}`);
}
