/** The one reader for files that people write or paste into: any Unicode encoding, any line ends, and JSON5. */

import { concatBytes } from "../../../src/base/bytes.ts";
import { messageOf } from "../../../src/base/errors.ts";
import { plainText } from "../../../src/base/text.ts";
import { quote } from "../../text/quote.ts";
import { findRepeatedKey } from "../../text/repeated_key.ts";
import { attempt } from "../attempt.ts";
import { fileError } from "./file_error.ts";

const MAX_FILE_BYTES = 1024 * 1024;
const CHUNK_BYTES = 16 * 1024;

/** The file's text, with "\n" between lines and no byte-order mark. Errors name the file. */
export function readUserText(path: string, maxBytes = MAX_FILE_BYTES): string {
  try {
    const bytes = readBounded(path, maxBytes);
    if (bytes) return decodeUserText(bytes);

    throw new RangeError(`it is larger than ${maxBytes} bytes. Check that it is the right file`);
  } catch (error) {
    throw fileError(`read ${path}`, error);
  }
}

/** The file's blocks of one kind, such as "PRIVATE KEY", as parsers take them: alone, and without stray spaces. */
export function readPem(path: string, label: string): string {
  const block = new RegExp(`-----BEGIN [A-Z ]*${label}-----.*?-----END [A-Z ]*-----`, "gs");
  return readUserText(path).match(block)?.map((text) => `${text.replace(/\s*\n\s*/g, "\n")}\n`).join("") ?? "";
}

/** The value in a JSON or JSON5 file. Errors name the file and the line, and never repeat a value. */
export async function readUserJson(path: string): Promise<unknown> {
  return await parseUserJson(readUserText(path), path);
}

/** As `readUserJson`, for text in hand. `source` is what an error calls it. */
export async function parseUserJson(text: string, source: string): Promise<unknown> {
  if (text.trim() === "") throw new SyntaxError(`Cannot read ${source}: it is empty`);

  // Text that was pasted from a chat or a web page may bring its Markdown fence.
  const json = text.replace(/^```\w*[ \t]*$/gm, "");
  const value = await parseJson5(json, source);
  const repeated = findRepeatedKey(json);
  if (repeated === undefined) return value;

  throw new SyntaxError(
    `Cannot read ${source}: line ${repeated.line}: ${quote(repeated.key)} is given twice. Keep one`,
  );
}

async function parseJson5(text: string, source: string): Promise<unknown> {
  const plain = attempt(() => JSON.parse(text, trimText));
  if (plain !== undefined) return plain;

  // Most files are plain JSON, so the larger parser is loaded only now.
  const { default: json5 } = await import("json5");

  try {
    return json5.parse(text, trimText);
  } catch (error) {
    const { lineNumber, columnNumber } = error as { lineNumber: number; columnNumber: number };
    throw new SyntaxError(`Cannot read ${source}: line ${lineNumber}, column ${columnNumber}: ${explain(error)}`);
  }
}

function trimText(_key: string, value: unknown): unknown {
  return typeof value === "string" ? value.trim() : value;
}

function explain(error: unknown): string {
  const character = /invalid character '(.+)' at/su.exec(messageOf(error))?.[1];

  if (character === undefined) return "it ends too early. Look for a missing bracket or quote";
  if (/[“”‘’]/.test(character)) return `${character} is a typographic quote. Use " in its place`;
  if (character === "#") return "# does not start a comment. Use //";
  return `unexpected ${plainText(character)}. Look for a missing comma or quote before it`;
}

export function decodeUserText(bytes: Uint8Array): string {
  const encoding = encodingOf(bytes);

  try {
    const text = new TextDecoder(encoding, { fatal: true }).decode(bytes).replace(/^\uFEFF+/, "");
    return text.replace(/\r+\n?/g, (ends) => ends.endsWith("\n") ? "\n" : "\n".repeat(ends.length));
  } catch {
    const line = new TextDecoder(encoding).decode(bytes).split("\uFFFD")[0].split("\n").length;
    throw new SyntaxError(`line ${line} is not ${encoding.toUpperCase()} text. Save the file as UTF-8`);
  }
}

/** These files begin with an ASCII character, so UTF-16 shows itself by a zero byte even without its mark. */
function encodingOf([first, second, third, fourth]: Uint8Array): string {
  if ((first === 0 && second === 0) || (third === 0 && fourth === 0)) {
    throw new SyntaxError("it is UTF-32, or not text at all. Save the file as UTF-8");
  }

  if ((first === 0xff && second === 0xfe) || second === 0) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || first === 0) return "utf-16be";
  return "utf-8";
}

/**
 * Gives undefined if there is more than `maxBytes`.
 * It reads to the end rather than by size, so that `<(command)` works and /dev/zero does not hang.
 */
export function readBounded(path: string, maxBytes: number): Uint8Array | undefined {
  using file = Deno.openSync(path);
  const chunks: Uint8Array[] = [];

  for (let total = 0; total <= maxBytes;) {
    const chunk = new Uint8Array(CHUNK_BYTES);
    const count = file.readSync(chunk);
    if (count === null) return concatBytes(...chunks);

    chunks.push(chunk.subarray(0, count));
    total += count;
  }

  return undefined;
}

/** A pipe, such as `<(command)`, gives its text once, and opening it again may block. A missing file may come back. */
export function canReadAgain(path: string): boolean {
  return attempt(() => Deno.statSync(path).isFile) ?? true;
}
