/** How commands declare their options. One declaration serves the command line, `--help` and configuration files. */

/** Turns what the user wrote into a value, or throws an error whose message completes "Cannot read --option: ...". */
export type Parser<Value> = (text: string) => Value;

export interface Option<Value = unknown> {
  /** A flag takes no text, a value takes one, and a list may be repeated. */
  readonly kind: "flag" | "value" | "list";

  /** `--help` shows this in place of the text, such as SECONDS. */
  readonly placeholder: string;
  readonly help: string;

  /** This gives the long spelling, if it is not the option's key with dashes (`mapPort` is `--map-port`). */
  readonly name?: string;
  readonly short?: string;

  /** Takes every text that was given, in order. */
  read(texts: string[]): Value;
}

export type OptionTable = Record<string, Option>;

/** An option that was not given is undefined. */
export type Values<Table> = { [Key in keyof Table]?: Table[Key] extends Option<infer Value> ? Value : never };

type Spelling = Pick<Option, "name" | "short">;

export function flag(help: string, spelling?: Spelling): Option<boolean> {
  return { kind: "flag", placeholder: "", help, ...spelling, read: () => true };
}

export function value<Value>(
  placeholder: string,
  help: string,
  parse: Parser<Value>,
  spelling?: Spelling,
): Option<Value> {
  return { kind: "value", placeholder, help, ...spelling, read: (texts) => parse(texts.at(-1)!) };
}

export function list<Value>(
  placeholder: string,
  help: string,
  parse: Parser<Value>,
  spelling?: Spelling,
): Option<Value[]> {
  return { kind: "list", placeholder, help, ...spelling, read: (texts) => texts.map((text) => parse(text)) };
}

/** Gives the long spelling, without its dashes in front. */
export function nameOf(key: string, option: Option): string {
  return option.name ?? key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
}
