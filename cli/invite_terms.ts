/** The options that say whom an invite admits, and for how long. */

import type { InviteTerms } from "../src/access/admission.ts";
import { value, type Values } from "./options.ts";
import { parseCount, parseDuration } from "./parsers.ts";

export const TERM_OPTIONS = {
  uses: value("N", "How many peers the invite admits (default: 1)", parseCount),
  expires: value("TIME", "How long it can be redeemed, such as 1h, 7d or never (default: 24h)", parseDuration),
};

export function termsOf(services: string[], { uses, expires }: Values<typeof TERM_OPTIONS>): InviteTerms {
  return { services, uses, expiresInMs: expires };
}
