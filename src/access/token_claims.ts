/** The rule of `--token-claim`: what a token must say, beside being signed and meant for us. */

import { plainText } from "../base/text.ts";
import { isJson, type Json } from "../wire/lob.ts";

export type ClaimRule = ReadonlyMap<string, readonly string[]>;

/** Takes texts of the form `NAME=VALUE`. */
export function readClaimRule(texts: readonly string[]): ClaimRule {
  const rule = new Map<string, string[]>();

  for (const text of texts) {
    const [, name, value] = (/^([^=]*)=(.*)$/s.exec(text) ?? []).map((part) => part.trim());

    if (!name || !value) {
      throw new SyntaxError(
        `Cannot read the token claim "${plainText(String(text))}": it needs NAME=VALUE, such as repository_owner=acme`,
      );
    }

    rule.set(name, [...rule.get(name) ?? [], value]);
  }

  return rule;
}

export function meetsClaimRule(claims: Json, rule: ClaimRule): boolean {
  // Some providers let a user write any address into their profile, and say so here.
  if (rule.has("email") && String(claims.email_verified) === "false") return false;

  return [...rule].every(([name, values]) =>
    [claimAt(claims, name)].flat().some((claimed) => values.some((value) => value === textOf(claimed)))
  );
}

/** Dots lead into objects, as in `realm_access.roles`, but may also be part of a name, as in `kubernetes.io`. */
function claimAt(claims: Json, name: string): unknown {
  if (Object.hasOwn(claims, name)) return claims[name];

  const outer = Object.keys(claims).find((key) => name.startsWith(`${key}.`) && isJson(claims[key]));
  return outer === undefined ? undefined : claimAt(claims[outer] as Json, name.slice(outer.length + 1));
}

function textOf(claimed: unknown): string | undefined {
  // A larger number has been rounded, and could pass for its neighbour.
  const isExactNumber = typeof claimed === "number" && Math.abs(claimed) <= Number.MAX_SAFE_INTEGER;
  return typeof claimed === "string" || typeof claimed === "boolean" || isExactNumber ? String(claimed) : undefined;
}
