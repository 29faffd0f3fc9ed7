/** The cipher sets that can be asked for. Each is loaded only then. */

import { plainText } from "../../src/base/text.ts";
import type { CipherSet } from "../../src/e3x/cipher_set.ts";

const LOADERS = new Map<string, () => Promise<CipherSet>>([
  ["1a", async () => (await import("../../src/e3x/sets/cs1a.ts")).cs1a],
  ["1c", async () => (await import("../../src/e3x/sets/cs1c.ts")).cs1c],
  ["2a", async () => (await import("../../src/e3x/sets/cs2a.ts")).cs2a((await import("./rsa.ts")).systemRsa)],
  ["3a", async () => (await import("../../src/e3x/cs3a.ts")).cs3a],
]);

/** Throws a RangeError for an id that is not known. */
export function loadCipherSets(ids: string[]): Promise<CipherSet[]> {
  if (ids.length === 0) throw new RangeError("Cannot use an empty list of cipher sets");
  return Promise.all([...new Set(ids.map(checkId))].map((id) => LOADERS.get(id)!()));
}

/** Reads a list such as `1a,3a`. */
export function parseCipherSetIds(text: string): string[] {
  return text.trim().toLowerCase().split(/[\s,]+/).map(checkId);
}

function checkId(id: string): string {
  if (LOADERS.has(id)) return id;
  throw new RangeError(`there is no cipher set "${plainText(id, 20)}": choose from ${[...LOADERS.keys()].join(", ")}`);
}
