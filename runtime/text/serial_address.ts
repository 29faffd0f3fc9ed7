/** `DEVICE[@BAUD]`, as users write it. */

import { quote } from "./quote.ts";

export const DEFAULT_BAUD = 115200;

export interface SerialAddress {
  readonly path: string;
  readonly baud: number;
}

export function parseBaud(text: string): number {
  if (/^[1-9]\d{1,7}$/.test(text)) return Number(text);
  throw new SyntaxError(`Cannot read the baud rate ${quote(text)}: it needs a number such as 9600 or 115200`);
}

export function parseSerialAddress(text: string, defaultBaud = DEFAULT_BAUD): SerialAddress {
  // An "@" in a folder's name is part of the path.
  const [, path, baud] = /^(.*?)(?:@([^@/]*))?$/s.exec(text)!;
  if (path === "") throw new SyntaxError(`${quote(text)} names no serial device: write it like /dev/ttyACM0@115200`);

  return { path, baud: baud === undefined ? defaultBaud : parseBaud(baud) };
}
