/** One line of what `doctor` prints. */

export interface Finding {
  readonly check: string;

  /** A note is neither good nor bad, such as that something could not be tried. */
  readonly status: "ok" | "note" | "problem";
  readonly finding: string;
  readonly remedy?: string;
}

export function ok(check: string, finding: string): Finding {
  return { check, status: "ok", finding };
}

export function note(check: string, finding: string): Finding {
  return { check, status: "note", finding };
}

export function problem(check: string, finding: string, remedy: string): Finding {
  return { check, status: "problem", finding, remedy };
}
