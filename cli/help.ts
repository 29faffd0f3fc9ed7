/** The text of `--help`. */

import type { Command } from "./command.ts";
import { COMMANDS } from "./command_table.ts";
import { COMMON_OPTIONS } from "./common_options.ts";
import { nameOf, type OptionTable } from "./options.ts";
import { alignColumns } from "./output.ts";

const EXAMPLE = [
  "server$ hashmesh share ssh=22   # prints an invite",
  "laptop$ hashmesh INVITE         # short for `hashmesh open INVITE`",
  "laptop$ ssh -p 2222 localhost",
];

const SECRETS = [
  "Give an invite, a code or a key as a file, as - (the first line of standard input) or as env:NAME.",
  "The secret itself works as PEER too, but other users can see arguments in the list of processes.",
];

/** Lists all commands, or those whose name begins with the word. */
export function overview(firstWord?: string): string {
  const entries = Object.entries(COMMANDS).filter(([name]) => !firstWord || name.split(" ")[0] === firstWord);

  return [
    "hashmesh links devices by URI, and tunnels sockets between them.",
    section("Usage", ["hashmesh COMMAND [ARGUMENT...] [OPTION...]", "hashmesh COMMAND --help", "hashmesh --version"]),
    section("Commands", alignColumns(entries.map(([name, { summary }]) => [name, summary]))),
    section("Example", firstWord ? [] : EXAMPLE),
    section("Secrets", SECRETS),
    section("Options of every command", describeOptions(COMMON_OPTIONS)),
  ].filter(Boolean).join("\n\n");
}

export function helpFor(command: Command): string {
  return [
    section("Usage", command.usage.map((form) => `hashmesh ${form}`)),
    command.description,
    section("Options", describeOptions(command.options)),
    section(command.examples.length > 1 ? "Examples" : "Example", command.examples),
    section("Secrets", command.usage.some((form) => /PEER|INVITE/.test(form)) ? SECRETS : []),
    section("Options of every command, which `hashmesh --help` explains", commonOptionNames()),
  ].filter(Boolean).join("\n\n");
}

/** The common options are only named, since in full they would push the command's own help off the screen. */
function commonOptionNames(): string[] {
  const names = Object.entries(COMMON_OPTIONS).map(([key, option]) => `--${nameOf(key, option)}`);
  return names.join(" ").match(/\S.{0,98}(?= |$)/g)!;
}

function section(title: string, lines: string[]): string {
  return lines.length > 0 ? [`${title}:`, ...lines].join("\n  ") : "";
}

function describeOptions(table: OptionTable): string[] {
  return alignColumns(
    Object.entries(table).map(([key, option]) => [
      `${option.short ? `-${option.short}, ` : ""}--${nameOf(key, option)} ${option.placeholder}`,
      option.kind === "list" ? `${option.help}; repeatable` : option.help,
    ]),
  );
}
