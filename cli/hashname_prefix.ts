/** A known peer can be named by the start of its hashname. */

import { quote } from "../runtime/text/quote.ts";
import type { TrustState } from "../src/access/trust.ts";

const PREFIX = /^[a-z2-7]{4,51}$/;
const SHOWN_CHARACTERS = 8;

/** Gives the one hashname that begins with the text, or else the text. A saved name comes first. */
export function expandPrefix<Other>(text: string | Other, { peers }: TrustState, more: string[] = []): string | Other {
  const word = typeof text === "string" ? text.trim().toLowerCase() : "";
  if (!PREFIX.test(word) || Object.values(peers).some(({ name }) => name === word)) return text;

  const matches = [...new Set([...Object.keys(peers), ...more])].filter((hashname) => hashname.startsWith(word));
  if (matches.length <= 1) return matches[0] ?? text;

  const some = matches.slice(0, 3).join(", ");
  throw new Error(`${matches.length} hashnames begin with ${quote(word)}, such as ${some}. Give more of it.`);
}

/** Gives a function that shortens each of these hashnames as far as it stays apart from the others. */
export function shortenerOf(hashnames: string[]): (hashname: string) => string {
  const sorted = [...new Set(hashnames)].sort();
  const lengths = new Map<string, number>();

  for (const [index, hashname] of sorted.entries()) {
    const neighbours = [sorted[index - 1], sorted[index + 1]];
    let length = SHOWN_CHARACTERS;

    while (neighbours.some((other) => other?.startsWith(hashname.slice(0, length)))) length++;
    lengths.set(hashname, length);
  }

  return (hashname) => hashname.slice(0, lengths.get(hashname));
}
