/** People type a pairing code as they hear it, with spaces, and the shell makes five arguments of it. */

import type { Command } from "./command.ts";

const CODE_WORDS = 5;

/** Joins the words of a code into one argument, if the command's first argument is PEER. */
export async function joinSpokenCode(args: string[], usage: Command["usage"]): Promise<string[]> {
  const end = args.findIndex((text) => !/^\p{L}+[,.]?$/u.test(text));
  const words = args.slice(0, Math.min(CODE_WORDS, end < 0 ? args.length : end));

  // One word less is taken too, so that the user is told what is missing.
  const form = usage.find((line) => /^[a-z ]+\[?PEER\b/.test(line));
  if (words.length < CODE_WORDS - 1 || form === undefined) return args;

  const { parseCode } = await import("../src/pairing/code.ts");
  const joined = [words.join("-"), ...args.slice(words.length)];

  // A peer's name and four names of services can look like a code, so there only a flawless one counts.
  const takesNames = form.includes("NAME...");
  if (takesNames && (args.length > CODE_WORDS || !form.includes("[NAME...]"))) return args;

  try {
    return parseCode(joined[0]) ? joined : args;
  } catch (error) {
    if (takesNames) return args;
    throw error;
  }
}
