import { targetOf } from "../../src/access/manage.ts";
import type { CoreLink } from "../../src/link/link.ts";

/** A service writes its ranges as its target, with this between them. */
export const RANGE_SEPARATOR = ", ";

/** The ranges for which the peer was given `exit` or `reverse`. Gives undefined if a grant is for whatever is shared. */
export function grantedRanges({ access, mesh: { admission } }: CoreLink, service: string): string[] | undefined {
  const targets = access.grants
    .filter((grant) => admission.opens([grant], service))
    .map((grant) => targetOf(grant, service));

  return targets.includes(undefined) ? undefined : targets.flatMap((target) => target!.split(RANGE_SEPARATOR));
}
