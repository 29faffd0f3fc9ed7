/** JWS and JWE as LOB packets ("JSON Web Encryption / Signing"). Both directions keep every byte that is signed. */

import { encodeText, NO_BYTES } from "../base/bytes.ts";
import { decodePacket, encodePacket, type Json } from "./lob.ts";

const BASE64URL = /^[\w-]*$/;

/** A JWS whose signature has not been checked. */
export interface Jws {
  readonly header: Json | undefined;

  /** The payload, if it is a JSON object. */
  readonly claims: Json | undefined;

  /** What the signature covers. */
  readonly signed: Uint8Array;
  readonly signature: Uint8Array;

  readonly text: string;
}

/** Packs a JWS, given in compact serialization. Throws a SyntaxError, which never quotes it, if it is malformed. */
export function jwsToLob(text: string): Uint8Array {
  const [header, payload, signature] = splitCompact("JWS", text, 3);
  return encodePacket(header, encodePacket(payload, signature));
}

export function decodeJws(bytes: Uint8Array): Jws | undefined {
  const outer = decodePacket(bytes);
  const inner = outer && decodePacket(outer.body);
  if (!outer || !inner) return undefined;

  const signed = `${toBase64Url(outer.head)}.${toBase64Url(inner.head)}`;

  return {
    header: outer.json,
    claims: inner.json,
    signed: encodeText(signed),
    signature: inner.body,
    text: `${signed}.${toBase64Url(inner.body)}`,
  };
}

/** The compact serialization of a packed JWS, or undefined if the bytes are none. Checks no signature. */
export function lobToJws(bytes: Uint8Array): string | undefined {
  return decodeJws(bytes)?.text;
}

/** Packs a JWE, given in compact serialization. Throws a SyntaxError if it is malformed. */
export function jweToLob(text: string): Uint8Array {
  const [header, key, iv, ciphertext, tag] = splitCompact("JWE", text, 5);
  const members = { aad: "", iv: toBase64Url(iv), tag: toBase64Url(tag), encrypted_key: toBase64Url(key) };

  return encodePacket(header, encodePacket(members, encodePacket(NO_BYTES, ciphertext)));
}

/**
 * The compact serialization of a packed JWE. Returns undefined if the bytes are none, or have associated data or an
 * unprotected header, for which that form has no room.
 */
export function lobToJwe(bytes: Uint8Array): string | undefined {
  const outer = decodePacket(bytes);
  const middle = outer && decodePacket(outer.body);
  const inner = middle && decodePacket(middle.body);
  if (!outer || !middle?.json || !inner || inner.head.length > 0) return undefined;

  const { aad = "", encrypted_key: key = "", iv = "", tag = "" } = middle.json;
  if (aad !== "" || ![key, iv, tag].every((part) => typeof part === "string" && BASE64URL.test(part))) return undefined;

  return [toBase64Url(outer.head), key, iv, toBase64Url(inner.body), tag].join(".");
}

function splitCompact(kind: string, text: string, count: number): Uint8Array[] {
  const parts = text.split(".");
  if (parts.length !== count) {
    throw new SyntaxError(`Cannot read ${kind}: it has ${parts.length} parts between dots, needs ${count}`);
  }

  return parts.map((part, index) => {
    const isWellFormed = BASE64URL.test(part) && part.length % 4 !== 1;
    const bytes = isWellFormed ? Uint8Array.fromBase64(part, { alphabet: "base64url" }) : undefined;

    // Stray bits in the last character would be lost on the way, and the signature with them.
    if (bytes === undefined || toBase64Url(bytes) !== part) {
      throw new SyntaxError(`Cannot read ${kind}: part ${index + 1} is cut short or is not base64url`);
    }

    return bytes;
  });
}

function toBase64Url(bytes: Uint8Array): string {
  return bytes.toBase64({ alphabet: "base64url", omitPadding: true });
}
