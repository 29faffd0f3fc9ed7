/** An entry that was tightened or removed must not go on admitting peers by the invite that it printed before. */

import { isWithin, keyOfTerms } from "../../runtime/endpoint/invite_reuse.ts";
import type { SystemEndpoint } from "../../runtime/endpoint/open_endpoint.ts";
import type { InviteTerms } from "../../src/access/admission.ts";
import { idOf } from "../../src/access/invites.ts";
import { closeInvite } from "../../src/access/manage.ts";
import type { InviteRecord } from "../../src/access/trust.ts";
import { messageOf } from "../../src/base/errors.ts";

/** `current` has the terms of the entries that the file has now. An invite passes to an entry that was only loosened. */
export function closeLooserInvites(
  { mesh: { admission }, environment, log }: SystemEndpoint,
  file: string,
  current: InviteTerms[],
): void {
  const keys = current.map(keyOfTerms);
  const isOfFile = (invite: InviteRecord): boolean => invite.origin?.file === file;
  const isOrphan = (invite: InviteRecord): boolean =>
    isOfFile(invite) && admission.isOpen(invite) && !invite.command && !keys.includes(invite.origin!.entry);

  const { invites } = admission.store.read();
  if (!invites.some(isOrphan)) return;

  // An entry that was there before says nothing about what became of another.
  const earlier = invites.filter(isOfFile).map(({ origin }) => origin!.entry);
  const changed = current.filter((terms) => !earlier.includes(keyOfTerms(terms)));

  try {
    const closed = admission.store.update((state) =>
      state.invites.filter(isOrphan).flatMap((invite) => {
        const heir = changed.find((terms) => isWithin(invite, terms, environment.clock.wall()));

        if (heir) invite.origin = { file, entry: keyOfTerms(heir) };
        else closeInvite(invite);

        return heir ? [] : [invite];
      })
    );

    admission.changed.emit();

    for (const invite of closed) {
      log.note(
        `Closed the invite ${idOf(invite)} to ${
          invite.services.join(", ")
        }, which allowed more than the file does now. ` +
          "Those who came in by it keep their access: see `hashmesh peers`.",
      );
    }
  } catch (error) {
    log.note(`${messageOf(error)}. An earlier invite that allows more than the file does is still open.`);
  }
}
