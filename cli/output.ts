/** Results go to standard output, and everything else to standard error. */

import { writeAll } from "../runtime/platform/files/atomic_write.ts";
import type { Log } from "../runtime/platform/log.ts";
import { encodeText } from "../src/base/bytes.ts";
import { plainText } from "../src/base/text.ts";

const MAX_NOTE_CHARACTERS = 2000;

export class Output implements Log {
  readonly isJson: boolean;
  readonly #isVerbose: boolean;

  constructor({ json = false, verbose = false }: { json?: boolean; verbose?: boolean } = {}) {
    this.isJson = json;
    this.#isVerbose = verbose;
  }

  /** Prints the text, or under `--json` the record. Peers' words in the text must be `plainText` already. */
  print(text: string, record: object): void {
    // JSON leaves the C1 controls and direction marks as they are, and their escapes read back as the same text.
    writeLine(Deno.stdout, this.isJson ? plainText(JSON.stringify(record), Infinity) : text);
  }

  /** Prints rows under a heading, or under `--json` one record a line. */
  table<Row extends object>(rows: Row[], columns: Record<string, (row: Row) => string>): void {
    if (this.isJson) return rows.forEach((row) => this.print("", row));

    const cells = rows.map((row) => Object.values(columns).map((cell) => plainText(cell(row)) || "-"));
    writeLine(Deno.stdout, alignColumns([Object.keys(columns), ...cells]).join("\n"));
  }

  /** Writes progress, a hint or an error, as one printable line. An invite's secret is blanked out. */
  note(message: string): void {
    writeLine(Deno.stderr, plainText(message.replace(/\b(invite=)\w+/gi, "$1…"), MAX_NOTE_CHARACTERS));
  }

  /** Writes a note, under `--verbose` only. */
  debug(message: string): void {
    if (this.#isVerbose) this.note(message);
  }

  /** Writes our own text to standard error as it is, for an invite or a QR code that must stay out of the data. */
  aside(text: string): void {
    writeLine(Deno.stderr, text);
  }
}

export function alignColumns(rows: string[][]): string[] {
  const widths: number[] = [];
  for (const row of rows) row.forEach((cell, column) => widths[column] = Math.max(widths[column] ?? 0, cell.length));

  return rows.map((row) => row.map((cell, column) => cell.padEnd(widths[column])).join("  ").trimEnd());
}

function writeLine(stream: typeof Deno.stdout, text: string): void {
  try {
    writeAll(stream, encodeText(`${text}\n`));
  } catch (error) {
    // `hashmesh share 22 | head -1` should go on sharing, and so should a service whose log has filled the disk.
    if (stream === Deno.stdout && !(error instanceof Deno.errors.BrokenPipe)) throw error;
  }
}
