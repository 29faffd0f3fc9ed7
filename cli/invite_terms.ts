/** The options that say whom an invite admits, and for how long. */

import { quote } from "../runtime/text/quote.ts";
import type { Admission, InviteTerms } from "../src/access/admission.ts";
import { targetsFor } from "../src/access/manage.ts";
import { plainText } from "../src/base/text.ts";
import { flag, value, type Values } from "./options.ts";
import { parseDuration } from "./parsers.ts";

const MAX_LABEL_CHARACTERS = 100;

/** A later end could not be written as a date. */
const LONGEST_GRANT_MS = 1000 * 365 * 86_400_000;

export const GRANT_OPTIONS = {
  for: value("TIME", "End each grant this long after it is made, such as 2h or 7d (default: never)", parseDuration),
  label: value("TEXT", "Your own words for it, which `invites` and `peers` show", parseLabel),
};

export const TERM_OPTIONS = {
  uses: value("N", "How many peers the invite admits; 0 makes none (default: 1)", parseUses),
  expires: value("TIME", "How long it can be redeemed, such as 1h, 7d or never (default: 24h)", parseDuration),
  ...GRANT_OPTIONS,
  temporary: flag("End the invite and its grants when this command ends"),
};

export type TermValues = Values<typeof TERM_OPTIONS>;

export function parseUses(text: string): number {
  if (/^\s*\d{1,15}\s*$/.test(text)) return Number(text);
  throw new SyntaxError(`found ${quote(text)}, needs a whole number from 1 up, or 0 for no invite`);
}

function parseLabel(text: string): string {
  const label = text.trim();

  if (label === "") throw new SyntaxError("it is empty");
  if ([...label].length > MAX_LABEL_CHARACTERS) throw new RangeError(`it has over ${MAX_LABEL_CHARACTERS} characters`);
  if (plainText(label, Infinity) !== label) throw new SyntaxError("it must be one line of printable text");
  return label;
}

/** Throws if there is to be no invite, and yet something is asked of it. */
export function checkTerms(values: TermValues): void {
  const given: Record<string, unknown> = values;
  const idle = ["expires", "for", "temporary", "label", "qr", "code"].find((key) => given[key] !== undefined);

  if (values.uses === 0 && idle) throw new RangeError(`Cannot use --${idle} with --uses 0, which makes no invite`);
}

/** Changes nothing. The terms have to go through `beginTerms` before an invite is made on them. */
export function termsOf(services: string[], values: TermValues): InviteTerms {
  return {
    services,
    uses: values.uses,
    expiresInMs: values.expires,
    forMs: values.for !== undefined && values.for < LONGEST_GRANT_MS ? Math.ceil(values.for) : undefined,
    label: values.label,
    command: values.temporary ? "not-begun" : undefined,
  };
}

/** Adds where the services lead now. Temporary terms hold until `undo` is disposed of, or the process is killed. */
export function beginTerms(terms: InviteTerms, admission: Admission, undo: DisposableStack): InviteTerms {
  const targets = terms.targets ?? targetsFor(terms.services ?? [], admission.store.read());
  if (terms.command === undefined) return { ...terms, targets };

  // Under `run`, a command may be started again, which must not bring its former grants back.
  const command = `command-${crypto.randomUUID()}`;
  const release = admission.store.siblings.vouchFor(command);

  admission.ownCommands.add(command);

  undo.defer(() => {
    admission.ownCommands.delete(command);
    release();
    admission.review();
  });

  return { ...terms, targets, command };
}
