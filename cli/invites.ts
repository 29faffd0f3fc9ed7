/** What the commands that print an invite have in common. */

import type { InviteTerms } from "../src/access/admission.ts";
import { flag, value, type Values } from "./options.ts";
import type { Output } from "./output.ts";
import { parseCount, parseDuration } from "./parsers.ts";

export const INVITE_OPTIONS = {
  uses: value("N", "How many peers the invite admits (default: 1)", parseCount),
  expires: value("TIME", "How long it can be redeemed, such as 1h, 7d or never (default: 24h)", parseDuration),
  qr: flag("Also draw it as a QR code, on standard error"),
};

export function termsOf(services: string[], { uses, expires }: Values<typeof INVITE_OPTIONS>): InviteTerms {
  return { services, uses, expiresInMs: expires };
}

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
