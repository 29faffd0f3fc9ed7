import { type LinkUri, parseLinkUri } from "../../src/wire/uri.ts";

/** Whether the text looks like the name that pairing saves: the code's first two words, and perhaps a number. */
export function isPairedName(text: string): boolean {
  return /^[a-z]+-[a-z]+(-\d+)?$/.test(text);
}

/** Reads what `--router` is given. Throws a SyntaxError that never repeats the secret. */
export function parseRouterUri(text: string): LinkUri {
  const uri = parseLinkUri(text);
  const remedy = "Give the whole line that `hashmesh router` prints, in quotes.";

  if (Object.keys(uri.keys).length === 0) throw new SyntaxError(`the router's URI has no key. ${remedy}`);
  if (!uri.host && uri.paths.length === 0) throw new SyntaxError(`the router's URI has no address. ${remedy}`);
  return uri;
}
