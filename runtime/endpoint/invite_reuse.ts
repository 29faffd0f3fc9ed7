/** How a command that is started again knows its invite, and how a `run` file knows those of its earlier entries. */

import { DEFAULT_INVITE_LIFE_MS, type InviteTerms } from "../../src/access/admission.ts";
import { targetOf } from "../../src/access/manage.ts";
import { RANGED_SERVICES } from "../../src/access/stored_grants.ts";
import { ALL_SERVICES, type InviteRecord, type TrustStore } from "../../src/access/trust.ts";

/** Equal terms have equal keys. Those that version 0.1 knew keep the key that it stored. */
export function keyOfTerms(terms: InviteTerms): string {
  const { services, uses, expiresInMs, forMs, label, command } = terms;
  const limits = [forMs, label, command && "temporary", ...RANGED_SERVICES.map((name) => targetOf(terms, name))];
  const key = `${services} ${uses ?? ""} ${expiresInMs ?? ""}`.trim();

  return limits.some(Boolean) ? `${key} ${JSON.stringify(limits)}` : key;
}

/** Notes where the names of an invite lead now that it is printed again, and which entry prints it. */
export function renewInvite(store: TrustStore, secret: string, facts: Pick<InviteRecord, "targets" | "origin">): void {
  const isThis = (invite: InviteRecord): boolean => invite.secret === secret;
  const stored = store.read().invites.find(isThis);
  if (JSON.stringify({ ...stored, ...facts }) === JSON.stringify(stored)) return;

  store.update(({ invites }) => Object.assign(invites.find(isThis) ?? {}, facts));
}

/** Whether a new invite on these terms would allow all that this one still does. */
export function isWithin(invite: InviteRecord, terms: InviteTerms, now: number): boolean {
  const { services = [ALL_SERVICES], uses = 1, expiresInMs = DEFAULT_INVITE_LIFE_MS, forMs = Infinity } = terms;
  const rangesOf = (holder: InviteTerms, name: string) => targetOf(holder, name)?.split(", ");

  const hasNoWiderRange = RANGED_SERVICES.filter((name) => invite.services.includes(name)).every((name) =>
    rangesOf(invite, name)?.every((range) => rangesOf(terms, name)?.includes(range))
  );

  return invite.services.every((name) => services.includes(name)) && hasNoWiderRange && invite.uses <= uses &&
    (invite.expiresAt ?? Infinity) <= (invite.madeAt ?? now) + expiresInMs && (invite.forMs ?? Infinity) <= forMs &&
    terms.command === undefined;
}
