/** A table for people, which fits 80 columns. What is too long for its column goes on below, and nothing is cut off. */

import { plainText } from "../src/base/text.ts";

const TERMINAL_COLUMNS = 80;
const GAP = "  ";

const WIDE =
  /\p{Emoji_Presentation}|\ufe0f|[\u1100-\u115f\u2e80-\ua4cf\uac00-\ud7a3\uf900-\ufaff\ufe30-\ufe6f\uff00-\uff60\u{20000}-\u{3ffff}]/u;

const graphemes = new Intl.Segmenter();

/** The first row is the heading. */
export function narrowTable(texts: string[][]): string {
  const rows = texts.map((row) => row.map((cell) => plainText(cell, Infinity)));
  const widths = rows[0].map((_, column) => rows.reduce((most, row) => Math.max(most, widthOf(row[column])), 0));
  const room = TERMINAL_COLUMNS - GAP.length * (widths.length - 1);

  while (widths.reduce((sum, width) => sum + width) > room) widths[widths.indexOf(Math.max(...widths))]--;

  return rows.flatMap((row) => {
    const cells = row.map((cell, column) => wrap(cell, widths[column]));
    const height = Math.max(...cells.map((lines) => lines.length));

    return Array.from(
      { length: height },
      (_, line) => cells.map((lines, column) => pad(lines[line] ?? "", widths[column])).join(GAP).trimEnd(),
    );
  }).join("\n");
}

function widthOf(text: string): number {
  if (/^[ -~]*$/.test(text)) return text.length;
  return [...graphemes.segment(text)].reduce((sum, { segment }) => sum + (WIDE.test(segment) ? 2 : 1), 0);
}

function pad(text: string, width: number): string {
  return text + " ".repeat(Math.max(0, width - widthOf(text)));
}

/** Breaks after a space or a comma where it can. */
function wrap(text: string, width: number): string[] {
  const fits = (line: string): boolean => widthOf(line.trimEnd()) <= width;
  const parts = text.split(/(?<=[ ,])/).flatMap((word) =>
    fits(word) ? word : [...graphemes.segment(word)].map(({ segment }) => segment)
  );
  const lines = [""];

  for (const part of parts) {
    if (fits(lines.at(-1) + part)) lines[lines.length - 1] += part;
    else lines.push(part);
  }

  return lines.map((line) => line.trimEnd());
}
