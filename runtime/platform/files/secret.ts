/** Arguments show in the list of processes, so a secret may come from a file, `-` (standard input) or `env:NAME`. */

import { encodeText } from "../../../src/base/bytes.ts";
import { firstLine, whenFirstLine } from "./first_line.ts";
import { nodeFs } from "./node_fs.ts";
import { decodeUserText, readUserText } from "./user_file.ts";

export const STANDARD_INPUT = "-";

/** With a digit after the colon, it is a host and a port. */
const VARIABLE = /^env:(?!\d)(.*)$/s;

/** This matches an invite, JSON, a JWT or a PEM block that was given where the name of its file belongs. */
const PASTED_SECRET = /link:\/|[{\n]|\?.*=|eyJ[\w-]{8}|-----/i;

/** Whether the source is `-` or `env:NAME`, which unlike a file cannot change while we run. */
export function isInputOrVariable(source: string): boolean {
  return source === STANDARD_INPUT || VARIABLE.test(source);
}

/** Names the source for a message, without repeating a secret. */
export function describeSource(source: string): string {
  if (source === STANDARD_INPUT) return "standard input";

  const name = VARIABLE.exec(source)?.[1];
  if (name === undefined) return source;

  // `env:$NAME` is an easy slip, and puts the secret where its name belongs.
  return /^[A-Z_][A-Z\d_]{0,63}$/.test(name) ? `$${name}` : "the variable after env:";
}

/**
 * The text of a file, of a variable, or of the first line of standard input, which leaves the rest there for data.
 * `purpose`, such as "--token", says what it is for. It may be called again at any time: a file is then read afresh,
 * and standard input gives the same line for the same purpose, and refuses another. No error repeats the secret.
 */
export function readSecret(source: string, purpose = "a secret"): string {
  if (source === STANDARD_INPUT) return firstLine(purpose);

  const name = VARIABLE.exec(source)?.[1];
  return name === undefined ? readFile(source, purpose) : readVariable(name, source);
}

/**
 * As `readSecret`, but signals and other commands are served while standard input is waited for.
 * A password is verbatim: its line is never taken for a comment.
 */
export async function waitForSecret(source: string, purpose: string, { isVerbatim = false } = {}): Promise<string> {
  return source === STANDARD_INPUT ? await whenFirstLine(purpose, isVerbatim) : readSecret(source, purpose);
}

function readVariable(name: string, source: string): string {
  const text = /^[^=\0]+$/.test(name) ? Deno.env.get(name) : undefined;
  const failure = `Cannot read ${describeSource(source)}`;

  if (text === undefined) throw new Error(`${failure}: it is not set. Export it, and write env:NAME without a $`);
  if (text.trim() === "") throw new Error(`${failure}: it is empty`);
  return decodeUserText(encodeText(text));
}

function readFile(path: string, purpose: string): string {
  try {
    return readUserText(path);
  } catch (error) {
    if (!PASTED_SECRET.test(path) || nodeFs().existsSync(path)) throw error;
    throw new Error(`Cannot read ${purpose}: there is no such file. Give a file, - or env:NAME, not the secret itself`);
  }
}
