/**
 * Stands in for `@scure/base` in the browser bundle, where that general codec would take a fiftieth of the size.
 * It checks nothing, since `src/wire/base32.ts` has done so before it calls.
 */

const ALPHABET = "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567";

export const base32nopad = {
  encode: (bytes: Uint8Array): string => regroup(bytes, 8, 5).map((digit) => ALPHABET[digit]).join(""),

  /** The text must be whole groups of eight capitals and digits. */
  decode: (text: string): Uint8Array =>
    Uint8Array.from(regroup([...text].map((letter) => ALPHABET.indexOf(letter)), 5, 8)),
};

/** Cuts a run of numbers of one width in bits into numbers of another, and fills the last with zeros. */
function regroup(numbers: Iterable<number>, fromBits: number, toBits: number): number[] {
  const mask = (1 << toBits) - 1;
  const groups: number[] = [];
  let carry = 0;
  let bits = 0;

  for (const number of numbers) {
    carry = carry << fromBits | number;
    for (bits += fromBits; bits >= toBits;) groups.push(carry >> (bits -= toBits) & mask);
  }

  if (bits > 0) groups.push(carry << toBits - bits & mask);
  return groups;
}
