/** From what is typed after `config set KEY` to what is stored, and from that to what may be shown. */

import { resolve } from "../../runtime/platform/files/folders.ts";
import { isInputOrVariable, STANDARD_INPUT, waitForSecret } from "../../runtime/platform/files/secret.ts";
import { parseUserJson } from "../../runtime/platform/files/user_file.ts";
import { quote } from "../../runtime/text/quote.ts";
import { isFile } from "../peer_text.ts";
import type { Setting } from "./file.ts";

const BLANK = "…";

/** Throws if the option would refuse the texts. What it gives means the same in any folder and any shell. */
export async function valueToStore({ name, option }: Setting, typed: string[]): Promise<unknown> {
  if (option.kind !== "list" && typed.length > 1) throw new SyntaxError("it takes one value");

  const read = (text: string) => text === STANDARD_INPUT ? waitForSecret(text, `--${name}`) : text;

  // A router's option reads a file, a variable or standard input by itself, and gives the URI that it found.
  if (option.placeholder === "URI" && typed.length > 0) {
    await Promise.all(typed.map(read));
    return option.read(typed);
  }

  const texts = (await Promise.all(typed.map(read))).map((text) => text.trim());
  if (option.kind === "flag") return parseSwitch(texts[0] ?? "true");
  if (texts.length === 0) throw new SyntaxError(`it needs ${option.placeholder} after it`);

  option.read(texts);

  const lasting = option.placeholder.startsWith("FILE") ? texts.map(lastingSource) : texts;
  return option.kind === "list" ? lasting : lasting[0];
}

/** Only a line is read, so a key file of several lines would be stored cut short, and break every command. */
export async function secretToStore({ name }: Setting): Promise<string> {
  const line = await waitForSecret(STANDARD_INPUT, `--${name}`);
  if (line.startsWith("{")) await parseUserJson(line, "the first line of standard input");

  return line;
}

function parseSwitch(text: string): boolean {
  if (/^(true|yes|on|1)$/i.test(text)) return true;
  if (/^(false|no|off|0)$/i.test(text)) return false;
  throw new SyntaxError(`found ${quote(text)}, needs true or false`);
}

/** The error does not repeat the text, which may be the secret that belongs in the file. */
function lastingSource(text: string): string {
  if (isInputOrVariable(text) || /^https?:\/\//i.test(text)) return text;
  if (isFile(text)) return resolve(text);

  throw new SyntaxError("there is no such file");
}

/** Keeps of a link URI only where it leads, and of any other URL all but its user, password and query. */
export function blanked(value: unknown, setting: Setting | undefined): unknown {
  if (Array.isArray(value)) return value.map((item) => blanked(item, setting));
  if (typeof value === "boolean" || typeof value === "number") return value;
  if (typeof value !== "string" || setting === undefined) return BLANK;

  const { placeholder } = setting.option;
  if (placeholder === "URI") return (/^\w+:\/\/[\w.:[\]-]*(\/|$)/.exec(value)?.[0] ?? "") + BLANK;
  if (placeholder === "URL" || /^https?:/i.test(value)) {
    return value.replace(/^(\w+:\/\/)?.*@/s, `$1${BLANK}@`).replace(/\?.*/s, `?${BLANK}`);
  }

  // An edited file may hold the secret itself, where the name of its file belongs.
  return placeholder === "FILE" && /[{\n]|eyJ[\w-]{8}/.test(value) ? BLANK : value;
}
