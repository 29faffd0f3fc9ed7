/** The profiles that libtoxcore wrote, and what it says is in them. */

export function fixturePath(name: string) {
  return new URL(`../fixtures/tox/${name}`, import.meta.url);
}

export function fixture(name: string) {
  return Deno.readFileSync(fixturePath(name));
}

export const EXPECTED = JSON.parse(Deno.readTextFileSync(fixturePath("expected.json")));
export const PASSWORD = EXPECTED["full-encrypted.tox"].password;
