/**
 * Pairing codes: five words of BIP 39's English list, each drawn on its own.
 * The first two name the meeting point, and are public. The last three, 33 bits, are the password.
 */

import { wordlist } from "@scure/bip39/wordlists/english.js";
import { dataView } from "../base/bytes.ts";
import { type Random, randomBytes } from "../base/random.ts";

const POINT_WORDS = 2;
const CODE_WORDS = 5;

export interface PairingCode {
  /** All five words, joined by hyphens. They are a secret until they are used. */
  readonly text: string;

  /** The public words, joined by a hyphen. */
  readonly point: string;
  readonly password: string;
}

export function generateCode(random: Random): PairingCode {
  // The list has 2048 words, so the remainder is free of bias.
  const draw = (): string => wordlist[dataView(randomBytes(random, 2)).getUint16(0) % wordlist.length];
  return codeOf(Array.from({ length: CODE_WORDS }, draw));
}

/**
 * Reads a code in either letter case, with hyphens or spaces. Gives undefined for text that is not meant as one.
 * A slip throws a SyntaxError, which saves the one guess, and names the word by its place only.
 */
export function parseCode(text: string): PairingCode | undefined {
  if (!/^[\p{L}\p{Pd}\p{Quotation_Mark}\p{Cf}\s`<>(),._]*$/u.test(text)) return undefined;

  const words = text.replace(/\p{Cf}/gu, "").toLowerCase().match(/\p{L}+/gu) ?? [];
  const knownCount = words.filter((word) => wordlist.includes(word)).length;
  if (words.length < CODE_WORDS - 1 || knownCount < words.length - 2 || knownCount < 3) return undefined;

  if (words.length !== CODE_WORDS) {
    throw new SyntaxError(`Cannot read pairing code: it has ${words.length} words, needs ${CODE_WORDS}`);
  }

  const unknown = words.findIndex((word) => !wordlist.includes(word));
  if (unknown >= 0) {
    throw new SyntaxError(
      `Cannot read pairing code: word ${
        unknown + 1
      } is not on the word list. Check its spelling; the code is not spent.`,
    );
  }

  return codeOf(words);
}

function codeOf(words: string[]): PairingCode {
  return {
    text: words.join("-"),
    point: words.slice(0, POINT_WORDS).join("-"),
    password: words.slice(POINT_WORDS).join("-"),
  };
}
