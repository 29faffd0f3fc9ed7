/** The first line of standard input, read byte by byte so that all that follows it stays there for a pipe or a body. */

import { encodeText } from "../../../src/base/bytes.ts";
import { writeAll } from "./atomic_write.ts";
import { fileError } from "./file_error.ts";
import { decodeUserText } from "./user_file.ts";

/** This has room for a large token, or an identity with an RSA key. */
const MAX_BYTES = 64 * 1024;

const COMMENT = /^\s*(#|\/\/|```)/;

const LINE_FEED = 0x0a;
const KEY = { interrupt: 0x03, end: 0x04, backspace: 0x08, enter: 0x0d, eraseLine: 0x15, delete: 0x7f };

/** It is given each byte, and undefined at the end of the input. */
type Reading = Generator<void, string, number | undefined>;

/** A line can be read only once, and retries and reloads ask for it again. */
let taken: { purpose: string; line?: string; failure?: Error; pending?: Promise<string> } | undefined;

export function firstLine(purpose: string): string {
  const known = claim(purpose);
  if (known !== undefined) return known;

  const reading = read(purpose, false);
  const byte = new Uint8Array(1);

  for (let step = reading.next();; step = reading.next(Deno.stdin.readSync(byte) ? byte[0] : undefined)) {
    if (step.done) return step.value;
  }
}

export async function whenFirstLine(purpose: string, isVerbatim: boolean): Promise<string> {
  return claim(purpose) ?? await (taken!.pending ??= readInBackground(purpose, isVerbatim));
}

export function givenTwiceError(first: string, second: string): Error {
  return new SyntaxError(
    `- is given twice, for ${first} and for ${second}, and standard input holds only one secret. ` +
      "Use a file or env:NAME for the other",
  );
}

/** Gives the line if it has been read already. */
function claim(purpose: string): string | undefined {
  taken ??= { purpose };

  if (taken.purpose !== purpose) throw givenTwiceError(taken.purpose, purpose);
  if (taken.failure) throw taken.failure;
  return taken.line;
}

async function readInBackground(purpose: string, isVerbatim: boolean): Promise<string> {
  const reading = read(purpose, isVerbatim);
  const byte = new Uint8Array(1);

  for (let step = reading.next();; step = reading.next(await Deno.stdin.read(byte) ? byte[0] : undefined)) {
    if (step.done) return step.value;
  }
}

function* read(purpose: string, isVerbatim: boolean): Reading {
  try {
    const line = yield* (Deno.stdin.isTerminal() ? typedLine(purpose) : pipedLine(isVerbatim));
    if (line.trim() === "") throw new SyntaxError("its first line is empty");

    return taken!.line = line;
  } catch (error) {
    throw taken!.failure = fileError(`read ${purpose} from standard input`, error);
  }
}

/** Unless it is verbatim, comments may come before it, and a JSON object runs to the line that closes it. */
function* pipedLine(isVerbatim: boolean): Reading {
  const bytes: number[] = [];
  let total = 0;
  const text = (): string => decodeUserText(Uint8Array.from(bytes)).replace(/\n$/, "");

  for (let byte = yield; byte !== undefined; byte = yield) {
    bytes.push(byte);
    if (++total > MAX_BYTES) throw new RangeError(`its first line is longer than ${MAX_BYTES} bytes`);

    // In UTF-16 as Windows writes it, a line feed has a second byte.
    const isWide = (bytes[0] === 0xff && bytes[1] === 0xfe) || bytes[1] === 0;
    const endsLine = isWide ? bytes.length % 2 === 0 && bytes.at(-2) === LINE_FEED && byte === 0 : byte === LINE_FEED;
    if (!endsLine) continue;
    if (isVerbatim) break;

    if (COMMENT.test(text())) bytes.length = 0;
    else if (!isOpenObject(text())) break;
  }

  return text();
}

/** Nothing is echoed, and a terminal's own limit on the length of a line does not cut a long invite. */
function* typedLine(purpose: string): Reading {
  let line = "";
  const decoder = new TextDecoder();

  Deno.stdin.setRaw(true);
  writeAll(Deno.stderr, encodeText(`Type or paste ${purpose}, then press Enter (it is not shown): `));

  try {
    for (let key = yield; key !== undefined && key !== KEY.end; key = yield) {
      const isEnter = key === KEY.enter || key === LINE_FEED;

      if (key === KEY.interrupt) throw new Error("it was interrupted");
      if (isEnter && !isOpenObject(line)) break;
      if (line.length > MAX_BYTES) throw new RangeError(`the line is longer than ${MAX_BYTES} bytes`);

      if (key === KEY.eraseLine) line = "";
      else if (key === KEY.backspace || key === KEY.delete) line = line.replace(/.$/su, "");
      else line += isEnter ? "\n" : decoder.decode(Uint8Array.of(key), { stream: true });
    }

    return line;
  } finally {
    Deno.stdin.setRaw(false);
    writeAll(Deno.stderr, encodeText("\n"));
  }
}

/** A typed password may begin with a brace too, but hardly with a key after it. */
function isOpenObject(text: string): boolean {
  const outline = text.replace(/"(?:[^"\\\n]|\\.)*"/g, '""');
  return /^\s*\{\s*(""\s*:|\n|$)/.test(outline) && outline.split("{").length > outline.split("}").length;
}
