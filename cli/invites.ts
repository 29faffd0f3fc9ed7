/** What the commands that print an invite have in common. */

import { TERM_OPTIONS } from "./invite_terms.ts";
import { flag } from "./options.ts";
import type { Output } from "./output.ts";

export const INVITE_OPTIONS = {
  ...TERM_OPTIONS,
  qr: flag("Also draw it as a QR code, on standard error"),
};

/** How the user wants an invite shown. A command passes the values of its options. */
export interface InviteForm {
  readonly qr?: boolean;
}

/** Prints an invite that is given in its long form. It keeps no state, so a command may call it again with a new one. */
export async function printInvite(
  output: Output,
  invite: string,
  services: string[],
  form: InviteForm = {},
): Promise<void> {
  output.print(invite, { invite, services });
  if (!form.qr) return;

  const { drawQrCode } = await import("./qr.ts");
  output.aside(drawQrCode(invite, { hasColour: Deno.stderr.isTerminal() && !Deno.noColor }));
}

/** Follows a hint that names a file, since an invite among the arguments shows in the list of processes. */
export function secretFileHint(file: string): string {
  return `${file} is a file with the line above. env:NAME and - work too, as does the line itself in quotes.`;
}
