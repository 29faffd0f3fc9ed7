/** A recording from telehash-js or telehash-c. Its `about` member says what produced it. */
export function telehashVector(name: string) {
  return JSON.parse(Deno.readTextFileSync(new URL(`../fixtures/telehash/${name}.json`, import.meta.url)));
}
