/** Tells `hashmesh INVITE`, which is short for `hashmesh open INVITE`, from a mistyped command. */

import { isInputOrVariable } from "../../runtime/platform/files/secret.ts";
import { parseCode } from "../../src/pairing/code.ts";
import { wordsOf } from "../arguments.ts";
import { type OptionTable, value } from "../options.ts";
import { withoutComments } from "../peer_text.ts";

const MAX_INVITE_FILE_BYTES = 64 * 1024;

/** Whether the first words are an invite or a code, or say where one is kept. */
export function beginsWithInvite(args: string[], commonOptions: OptionTable): boolean {
  const words = wordsOf(args, { ...commonOptions, name: value("NAME", "", String) }).map(({ text }) => text);
  if (words.length === 0) return false;

  // `open` says what is wrong with a file that is named like an invite's, even that it is missing.
  const [first] = words;
  if (isInputOrVariable(first) || /\.(txt|json5?)$/i.test(first) || isInvite(first) || holdsInvite(first)) return true;

  // In `hashmesh opne CODE`, the code's five words follow a mistyped command.
  return words.length <= 5 && isCode(words.join(" "));
}

function isInvite(text: string): boolean {
  return /\blink:\/\//i.test(text) || isCode(withoutComments(text));
}

function isCode(text: string): boolean {
  try {
    return parseCode(text) !== undefined;
  } catch {
    // It is a code with a slip in it, which `open` will point out.
    return true;
  }
}

function holdsInvite(path: string): boolean {
  try {
    // A pipe, such as the shell's `<(...)`, can be read only once.
    const { isFile, isFifo, size } = Deno.statSync(path);
    return isFile ? size <= MAX_INVITE_FILE_BYTES && isInvite(Deno.readTextFileSync(path)) : isFifo === true;
  } catch {
    return false;
  }
}
