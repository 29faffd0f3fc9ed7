/** What the commands that print an invite have in common. */

import { TERM_OPTIONS } from "./invite_terms.ts";
import { flag } from "./options.ts";
import type { Output } from "./output.ts";

export const INVITE_OPTIONS = {
  ...TERM_OPTIONS,
  qr: flag("Also draw it as a QR code, on standard error"),
};

export async function printInvite(output: Output, invite: string, services: string[], qr = false): Promise<void> {
  output.print(invite, { invite, services });
  if (!qr) return;

  const { drawQrCode } = await import("./qr.ts");
  output.aside(drawQrCode(invite, { hasColour: Deno.stderr.isTerminal() && !Deno.noColor }));
}

/** Follows a hint that names a file, since an invite among the arguments shows in the list of processes. */
export function secretFileHint(file: string): string {
  return `${file} is a file with the line above. env:NAME and - work too, as does the line itself in quotes.`;
}
