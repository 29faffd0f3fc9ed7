/** A shell ends an unquoted URI at its first `&`, and takes the rest of the line for other commands. */

export const CUT_HINT = "If the shell cut the URI at &, put it in quotes.";

/** A short invite has no `&` to begin with. */
export function looksCut(argument: string): boolean {
  return /^link:\/\/(?![^/]*\/_)[^&]*$/i.test(argument);
}
