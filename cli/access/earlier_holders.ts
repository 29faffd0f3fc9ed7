/** A grant is for a name, wherever that leads later. So `share` says at its start who has each of its names already. */

import { keyOfTerms } from "../../runtime/endpoint/invite_reuse.ts";
import type { SystemEndpoint } from "../../runtime/endpoint/open_endpoint.ts";
import type { Admission, InviteTerms } from "../../src/access/admission.ts";
import { idOf } from "../../src/access/invites.ts";
import { listGrants, targetOf } from "../../src/access/manage.ts";
import { RANGED_SERVICES } from "../../src/access/stored_grants.ts";
import type { GrantTerms } from "../../src/access/trust.ts";
import { messageOf } from "../../src/base/errors.ts";
import { shortenerOf } from "../hashname_prefix.ts";

const MAX_NAMED = 5;

/** `terms` has a target for each name. The invite that the command is about to print again is no news by itself. */
export function noteEarlierHolders({ mesh: { admission }, slot, log }: SystemEndpoint, terms: InviteTerms): void {
  const { peers, invites } = admission.store.read();
  const shorten = shortenerOf(Object.keys(peers));
  const ownSecret = slot.record.invites[keyOfTerms(terms)];

  const held = Object.entries(peers).flatMap(([hashname, peer]) =>
    listGrants(peer).filter((grant) => !admission.endOf(grant)).map((grant) => {
      const who = peer.name ?? shorten(hashname);
      return { who: grant.label ? `${who} (${grant.label})` : who, grant };
    })
  );

  for (const [name, target] of Object.entries(terms.targets ?? {})) {
    const holders = held.filter(({ grant }) => admission.covers(grant, name));

    for (const [history, group] of Map.groupBy(holders, ({ grant }) => historyOf(grant, name, target))) {
      const who = listSome(group.map(({ who }) => who));
      log.note(`Already granted "${name}": ${who}. ${history} To end that: hashmesh revoke PEER ${name}`);
    }

    const open = invites
      .filter((invite) => admission.isOpen(invite) && admission.covers(invite, name))
      .filter((invite) => invite.secret !== ownSecret || (targetOf(invite, name) ?? target) !== target);

    for (const [history, group] of Map.groupBy(open, (invite) => historyOf(invite, name, target))) {
      const ids = listSome(group.map(idOf));
      log.note(`Earlier invites to "${name}" are still open: ${ids}. ${history} To end one: hashmesh invites close ID`);
    }
  }
}

/** Stores where the names lead, for the invites and grants that other commands make. */
export function rememberTargets({ mesh: { admission }, log }: SystemEndpoint, targets: Record<string, string>): void {
  if (isStored(admission, targets)) return;

  try {
    admission.store.update((state) => void (state.targets = { ...state.targets, ...targets }));
  } catch (error) {
    // Known peers are served even from a home that cannot be written, and the invite will name the fault.
    log.debug(messageOf(error));
  }
}

function isStored({ store }: Admission, targets: Record<string, string>): boolean {
  return Object.entries(targets).every(([name, target]) => targetOf(store.read(), name) === target);
}

function historyOf(grant: GrantTerms, name: string, target: string): string {
  const former = targetOf(grant, name);

  if (!grant.services.includes(name)) return `That is by a grant of every service, which now reaches ${target}.`;
  if (former === undefined) return `What it led to then is not recorded, and it now leads to ${target}.`;
  if (former === target) return `It led to ${former} then too.`;
  if (RANGED_SERVICES.includes(name)) return `It was given for ${former}, and reaches no more than that.`;

  return `It led to ${former} then, and NOW LEADS TO ${target}.`;
}

function listSome(texts: string[]): string {
  const all = [...new Set(texts)];
  return all.slice(0, MAX_NAMED).join(", ") + (all.length > MAX_NAMED ? ` and ${all.length - MAX_NAMED} more` : "");
}
